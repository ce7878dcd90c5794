// What the page reads of the JSON. The .proto files say what each field means.

export interface Status {
  source: string;
  role: string;
  ready: boolean;
  alarms: string[];
  notes: string[];
  tables: Table[];
  feeds: Feed[];
  peers: { address: string; asn: number; paths: number }[];
  cards: Card[];
  kernel: { table: number; routes: number; rejected: number } | null;
  named_tables: NamedTable[];
  table: string;
}

export interface NamedTable {
  name: string;
  source: string;
  ready: boolean;
  routes: number;
  held_withdrawals: number;
  cards: number;
  cards_in_sync: number;
}

export interface Table {
  name: string;
  scheme: string;
  routes: number;
}

export interface Feed {
  name: string;
  kind: string;
  address: string;
  state: "syncing" | "live" | "stale";
  messages: number;
  errors: number;
  last_error: string;
  tables: { view: string; vrf: string; paths: number }[];
}

export interface Card {
  address: string;
  in_sync: boolean;
  generation: number;
  error: string;
  held: string;
  left_to: string;
  lag: number;
  lag_seconds: number;
  tables: Table[];
  memory_bytes: number;
  profile: string;
  usage: Usage[];
  waiting: number;
  punted: number;
  patches: number;
  table_count: number;
}

export interface Usage {
  resource: string;
  used: number;
  capacity: number;
  unit: string;
}

export interface Sample {
  seconds: number;
  route_changes_per_second: number;
}

export interface Explanation {
  address: string;
  paths: Path[];
  prefix: string;
  hop: string;
  cards: Trace[];
}

export interface Path {
  prefix: string;
  source: string;
  asn: number;
  path_id: number;
  hop: string;
  local_pref: number | null;
  as_path_length: number;
  med: number | null;
  lost_by: string;
  resolved_by: string;
  resolved_hop: string;
}

export interface Trace {
  card: string;
  hop: string;
  reads: Read[];
  error: string;
}

export interface Read {
  memory: string;
  address: number | null;
  word: string;
  fields: { name: string; value: string }[];
}
