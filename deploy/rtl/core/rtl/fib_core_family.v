// All that one family has: its engine, the streams round that, and its counters.
module fib_core_family #(
    parameter KEY         = 32,
    parameter HOP         = 8,
    parameter COLUMNS     = 1024,
    parameter UNITS       = 4,
    parameter BANKS       = 2,
    parameter RAM_LATENCY = 2,
    parameter USER        = 8,
    // The host's fields, which are as wide as either family needs.
    parameter ROW         = 10,
    parameter UNIT        = 2,
    parameter WIDEST      = 144
) (
    input                   clk,
    input                   reset,
    input                   key_valid,
    output                  key_ready,
    input      [   KEY-1:0] key,
    input      [  USER-1:0] key_user,
    output                  answer_valid,
    input                   answer_ready,
    output     [      31:0] answer,
    output     [  USER-1:0] answer_user,
    input                   active_bank,
    input                   is_live,
    // The host's access, a clock after its strobe. A probe looks its word up, in a clock that it takes from the stream.
    input                   write,
    input                   read,
    input                   probe,
    input      [       1:0] access_role,
    input                   access_bank,
    // verilator lint_off UNUSEDSIGNAL
    input      [   ROW-1:0] access_row,
    input      [  UNIT-1:0] access_unit,
    input      [WIDEST-1:0] access_word,
    // verilator lint_on UNUSEDSIGNAL
    output reg              reply_valid,
    output reg [WIDEST-1:0] reply_word,    // 0 in any other clock
    input                   mark,
    output reg              is_past_mark,
    input                   clear,         // the counters
    output reg [      31:0] lookups,
    output reg [      31:0] unrouted
);
  localparam STEPS = $clog2(COLUMNS), WORD = KEY + $clog2(KEY + 1) + HOP;
  localparam LATENCY = (STEPS + 1) * (RAM_LATENCY + 3) + UNITS + 2;
  localparam STREAM = 0, PROBE = 1;  // the bits of a tag

  reg will_write, will_read, will_probe, has_access, marks;
  reg writes, reads, probes, bank, lookup_bank, lookup_is_live, was_answered, was_unrouted;
  reg [1:0] role, tag;
  reg [STEPS-1:0] row;
  reg [UNIT-1:0] unit;
  reg [WORD-1:0] word;
  reg [KEY-1:0] lookup_key;

  wire [1:0] found_tag;
  wire [HOP-1:0] found, hop;
  wire [WORD-1:0] stored;
  wire found_bank, has_stored, has_passed_mark;

  fib_core_engine #(
      .KEY(KEY), .HOP(HOP), .COLUMNS(COLUMNS), .UNITS(UNITS), .BANKS(BANKS), .RAM_LATENCY(RAM_LATENCY), .UNIT(UNIT)
  ) engine (
      .clk(clk), .tag(tag), .key(lookup_key), .bank(lookup_bank), .is_live(lookup_is_live),
      .found_tag(found_tag), .found_bank(found_bank), .found(found),
      .write(writes), .read(reads), .access_role(role), .access_bank(bank), .access_row(row), .access_unit(unit),
      .access_word(word), .reply_valid(has_stored), .reply_word(stored));

  fib_core_stream #(.USER(USER), .ANSWER(HOP + 1), .PLACES($clog2(LATENCY + 5))) stream (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key_ready(key_ready), .key_user(key_user), .pause(will_probe),
      .found_valid(found_tag[STREAM]), .found({found_bank, found}),
      .answer_valid(answer_valid), .answer_ready(answer_ready), .answer({answer[24], hop}), .answer_user(answer_user),
      .mark(marks), .is_past_mark(has_passed_mark));

  // verilator lint_off WIDTH
  assign answer[23:0]  = hop;
  // verilator lint_on WIDTH
  assign answer[31:25] = 0;

  always @(posedge clk) begin
    {will_write, will_read, will_probe, has_access, marks} <= {write, read, probe, write || read || probe, mark};
    {writes, reads, probes} <= {will_write, will_read, will_probe};
    // If these followed the host in every clock, synthesis would merge the two families' lanes, and tie them together.
    if (has_access) begin
      {role, bank, row, unit} <= {access_role, access_bank, access_row[STEPS-1:0], access_unit};
      word <= access_word[WORD-1:0];
    end

    tag[STREAM] <= key_valid && key_ready;
    tag[PROBE] <= probes;
    lookup_key <= probes ? word[KEY-1:0] : key;
    {lookup_bank, lookup_is_live} <= {active_bank, is_live};

    reply_valid <= has_stored || found_tag[PROBE];
    reply_word <= 0;
    if (has_stored) reply_word[WORD-1:0] <= stored;
    if (found_tag[PROBE]) reply_word[HOP-1:0] <= found;

    was_answered <= found_tag[STREAM];
    was_unrouted <= found_tag[STREAM] && found == 0;
    if (was_answered) lookups <= lookups + 1;
    if (was_unrouted) unrouted <= unrouted + 1;

    is_past_mark <= has_passed_mark;
    if (clear) {lookups, unrouted} <= 0;
  end
endmodule
