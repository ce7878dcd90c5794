// One table of docs/schemes/range.md, in a pipeline that never stops.
//
//   steps   log2(COLUMNS) of them. Each reads a limit, compares, and so settles a bit of the column
//   units   each reads its entry of that column, a clock after the one before. The first to reach the key answers
//
// Every RAM serves one step or one unit, so each is read once a clock, whatever the routes are.
module fib_core_engine #(
    parameter KEY         = 32,
    parameter HOP         = 8,
    parameter COLUMNS     = 1024,  // a power of two, from 2
    parameter UNITS       = 4,
    parameter BANKS       = 2,
    parameter RAM_LATENCY = 2,
    parameter UNIT        = 2,     // bits that hold UNITS - 1
    // Derived.
    parameter STEPS       = $clog2(COLUMNS),
    parameter WORD        = KEY + $clog2(KEY + 1) + HOP
) (
    input                  clk,
    // A lookup. Its tag is handed back, and is 0 in a clock without one.
    input      [      1:0] tag,
    input      [  KEY-1:0] key,
    input                  bank,
    input                  is_live,      // otherwise no bank is forwarding
    output reg [      1:0] found_tag,
    output reg             found_bank,
    output reg [  HOP-1:0] found,
    // An access of the host, at most one in KEY / 32 clocks. Each gets a reply, in order.
    input                  write,
    input                  read,
    input      [      1:0] access_role,
    input                  access_bank,
    input      [STEPS-1:0] access_row,
    input      [ UNIT-1:0] access_unit,
    input      [ WORD-1:0] access_word,
    output                 reply_valid,
    output     [ WORD-1:0] reply_word    // if it was a read
);
  localparam ALLOCATION = 0, DEFAULT = 1, LIMITS = 2, POOL = 3;
  localparam READ_CLOCKS = RAM_LATENCY + 1, STEP_CLOCKS = READ_CLOCKS + 2;
  localparam ACCESS = 5 + STEPS + UNIT;
  // Lanes as wide as an IPv6 word would take more wires than a full device has.
  localparam BEATS = KEY / 32, WIRES = (WORD + BEATS - 1) / BEATS;

  // The stores, in the lane's order.
  localparam FIRST_STEP = 2, FIRST_UNIT = FIRST_STEP + STEPS, LAST = FIRST_UNIT + UNITS;
  wire [ACCESS-1:0] accesses[0:LAST]  /* verilator split_var */;
  wire [WIRES-1:0] data[0:LAST]  /* verilator split_var */;
  wire [WIRES-1:0] replies[0:LAST]  /* verilator split_var */;
  wire [WIRES-1:0] last_reply;
  // verilator lint_off WIDTH
  wire [WIRES*BEATS-1:0] padded_access = access_word;
  wire [WIRES*BEATS-1:0] padded_reply;
  assign reply_word = padded_reply;
  // verilator lint_on WIDTH
  assign replies[0] = 0;

  `define FIB_LANE .BANKS(BANKS), .RAM_LATENCY(RAM_LATENCY), .BEATS(BEATS), .WIRES(WIRES), .ROW(STEPS), .UNIT(UNIT)
  `define FIB_FROM(stop) .access(accesses[stop]), .data(data[stop]), .reply(replies[stop])
  `define FIB_TO(stop) .next_access(accesses[stop]), .next_data(data[stop]), .next_reply(replies[stop])

  fib_core_scatter #(.BEATS(BEATS), .WIRES(WIRES)) from_host (
      .clk(clk), .load(write), .word(padded_access), .lane({WIRES{1'b0}}), .next_lane(data[0]));
  fib_core_delay #(.WIDTH(ACCESS), .CLOCKS(BEATS)) until_last_beat (
      .clk(clk), .now({write, read, access_role, access_bank, access_row, access_unit}), .later(accesses[0]));

  // No lookup reads the allocation, or the last column's limit. They are kept to be read back.
  // verilator lint_off PINCONNECTEMPTY
  fib_core_store #(`FIB_LANE, .WIDTH(32), .ROLE(ALLOCATION), .SKIPPED(STEPS)) allocation (
      .clk(clk), .address(1'b0), .word(), `FIB_FROM(0), `FIB_TO(1));
  fib_core_store #(`FIB_LANE, .WIDTH(KEY), .ROLE(LIMITS), .SKIPPED(STEPS), .ENDING(COLUMNS - 1)) last_limit (
      .clk(clk), .address(1'b0), .word(), `FIB_FROM(1), `FIB_TO(2));
  // verilator lint_on PINCONNECTEMPTY

  // A path is the bank, and then the bits of the column that are settled.
  wire [KEY-1:0] keys[0:STEPS]  /* verilator split_var */;
  wire [STEPS:0] paths[0:STEPS+UNITS]  /* verilator split_var */;
  assign keys[0]  = key;
  assign paths[0] = {{STEPS{1'b0}}, bank};

  genvar s;
  generate
    for (s = 0; s < STEPS; s = s + 1) begin : steps
      // It has the limits of the columns whose numbers end in a zero and then REST ones.
      localparam REST = STEPS - 1 - s, AT = FIRST_STEP + s;
      wire [KEY-1:0] limit, its_key;
      wire [STEPS-1:0] path;
      wire goes_left;

      fib_core_store #(`FIB_LANE, .WIDTH(KEY), .ROLE(LIMITS), .SKIPPED(REST + 1), .ENDING((1 << REST) - 1)) limits (
          .clk(clk), .address(paths[s][s:0]), .word(limit), `FIB_FROM(AT), `FIB_TO(AT+1));
      fib_core_delay #(.WIDTH(KEY), .CLOCKS(READ_CLOCKS)) while_reading (.clk(clk), .now(keys[s]), .later(its_key));
      fib_core_at_most #(.WIDTH(KEY)) comparator (.clk(clk), .key(its_key), .limit(limit), .is_at_most(goes_left));
      fib_core_delay #(.WIDTH(KEY), .CLOCKS(2)) while_comparing (.clk(clk), .now(its_key), .later(keys[s+1]));
      fib_core_delay #(.WIDTH(STEPS), .CLOCKS(STEP_CLOCKS)) settled (
          .clk(clk), .now(paths[s][STEPS-1:0]), .later(path));
      assign paths[s+1] = {path, !goes_left};
    end
  endgenerate

  // An answer is whether a unit has reached the key, and that unit's hop.
  wire [KEY-1:0] unit_keys[0:UNITS]  /* verilator split_var */;
  wire [HOP:0] answers[0:UNITS]  /* verilator split_var */;
  assign answers[0] = 0;
  fib_core_delay #(.WIDTH(KEY), .CLOCKS(READ_CLOCKS)) while_reading (
      .clk(clk), .now(keys[STEPS]), .later(unit_keys[0]));

  generate
    for (s = 0; s < UNITS; s = s + 1) begin : units
      localparam AT = FIRST_UNIT + s;
      // verilator lint_off UNUSEDSIGNAL
      wire [WORD-1:0] entry;  // its prefix length is only for the updater
      // verilator lint_on UNUSEDSIGNAL
      wire [HOP-1:0] hop;
      wire reaches;
      reg [HOP:0] answer;

      fib_core_store #(`FIB_LANE, .WIDTH(WORD), .ROLE(POOL), .NUMBER(s)) entries (
          .clk(clk), .address(paths[STEPS+s]), .word(entry), `FIB_FROM(AT), `FIB_TO(AT+1));
      fib_core_at_most #(.WIDTH(KEY)) comparator (
          .clk(clk), .key(unit_keys[s]), .limit(entry[KEY-1:0]), .is_at_most(reaches));
      fib_core_delay #(.WIDTH(HOP), .CLOCKS(2)) while_comparing (.clk(clk), .now(entry[WORD-1-:HOP]), .later(hop));
      fib_core_delay #(.WIDTH(STEPS + 1)) column (.clk(clk), .now(paths[STEPS+s]), .later(paths[STEPS+s+1]));
      fib_core_delay #(.WIDTH(KEY)) onwards (.clk(clk), .now(unit_keys[s]), .later(unit_keys[s+1]));

      always @(posedge clk) answer <= !answers[s][HOP] && reaches ? {1'b1, hop} : answers[s];
      assign answers[s+1] = answer;
    end
  endgenerate

  wire default_bank, its_bank, was_live;
  wire [1:0] its_tag;
  wire [HOP-1:0] default_hop;
  wire [HOP-1:0] own_hop = answers[UNITS][HOP-1:0];

  fib_core_delay #(.CLOCKS(2)) until_default (.clk(clk), .now(paths[STEPS+UNITS][STEPS]), .later(default_bank));
  // verilator lint_off PINCONNECTEMPTY
  fib_core_store #(`FIB_LANE, .WIDTH(HOP), .ROLE(DEFAULT), .SKIPPED(STEPS)) default_route (
      .clk(clk), .address(default_bank), .word(default_hop), `FIB_FROM(LAST),
      .next_access(), .next_data(), .next_reply(last_reply));
  fib_core_gather #(.BEATS(BEATS), .WIRES(WIRES)) to_host (
      .clk(clk), .lane(last_reply), .next_lane(), .word(padded_reply));
  // verilator lint_on PINCONNECTEMPTY
  fib_core_delay #(.CLOCKS(READ_CLOCKS)) beside_default (.clk(clk), .now(default_bank), .later(its_bank));
  fib_core_delay #(.WIDTH(3), .CLOCKS(STEPS * STEP_CLOCKS + UNITS + STEP_CLOCKS)) beside_all (
      .clk(clk), .now({tag, is_live}), .later({its_tag, was_live}));
  fib_core_delay #(.CLOCKS(LAST + 1 + READ_CLOCKS + 2 * BEATS)) beside_lane (
      .clk(clk), .now(write || read), .later(reply_valid));

  always @(posedge clk) begin
    found_tag <= its_tag;
    found_bank <= its_bank;
    found <= !was_live ? {HOP{1'b0}} : own_hop == 0 ? default_hop : own_hop;
  end

  `undef FIB_LANE
  `undef FIB_FROM
  `undef FIB_TO
endmodule
