// What the page reads of the JSON. The .proto files say what each field means.

export interface Status {
  source: string;
  role: string;
  ready: boolean;
  server_ready: boolean;
  time: string;
  alarms: string[];
  notes: string[];
  routes: Record<string, number>;
  feeds: Feed[];
  lost_feeds: Feed[];
  peers: { address: string; asn: number; paths: number }[];
  cards: Card[];
  kernel: { table: number; routes: number; rejected: number } | null;
  named_tables: NamedTable[];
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
  state: "syncing" | "live" | "stale" | "lost";
  age_seconds: number;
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
  frozen_since: string;
  last_proof_at: string;
  last_proof_failure: string;
  contents: { routes: number; memory_bytes: number; tables: Table[] } | null;
  compressed: boolean;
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
  traced_address: string;
  more_specifics: number;
}

export interface Path {
  prefix: string;
  source: string;
  asn: number;
  path_id: number;
  hop: string;
  local_pref: number | null;
  as_path: string;
  communities: string[];
  since: string;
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

export interface RoutePage {
  routes: { prefix: string; hop: string }[];
  more: boolean;
}

export interface RouteHistory {
  changes: Change[];
  omitted: number;
  since: string;
}

export interface Change {
  time: string;
  prefix: string;
  old_hop: string;
  new_hop: string;
  cause: string;
}

export interface Timeline {
  entries: Entry[];
}

export interface Entry {
  number: number;
  time: string;
  topic: string;
  text: string;
  trouble: boolean;
}
