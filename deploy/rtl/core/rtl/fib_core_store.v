// One RAM of an engine, with all its banks, and its stop on the host's lane.
//
// An access passes from store to store, one a clock, and the store that has its word carries it out.
// What that reads joins a second lane. So no wire is long, and no lookup ever waits for the host.
module fib_core_store #(
    parameter WIDTH       = 32,
    parameter BANKS       = 2,
    parameter RAM_LATENCY = 2,
    // The lane's fields.
    parameter WORD        = 46,
    parameter ROW         = 10,
    parameter UNIT        = 2,
    // It has the words of this role and unit whose rows end in the SKIPPED bits of ENDING.
    parameter ROLE        = 0,
    parameter NUMBER      = 0,
    parameter SKIPPED     = 0,
    parameter ENDING      = 0,
    // Derived.
    parameter KEPT        = ROW - SKIPPED,
    parameter ACCESS      = 5 + ROW + UNIT + WORD
) (
    input                   clk,
    input      [    KEPT:0] address,      // the bank, and the bits of the row that are not skipped
    output reg [ WIDTH-1:0] word,         // RAM_LATENCY + 1 clocks later
    input      [ACCESS-1:0] access,       // from the top: write, read, role (2), bank, row, unit, word
    output reg [ACCESS-1:0] next_access,
    input      [  WORD-1:0] reply,
    output reg [  WORD-1:0] next_reply
);
  localparam DEPTH = BANKS << KEPT, ADDRESS = DEPTH > 1 ? $clog2(DEPTH) : 1;
  localparam [31:0] ENDING_BITS = (1 << SKIPPED) - 1, OUR_ENDING = ENDING, OUR_ROLE = ROLE, OUR_UNIT = NUMBER;

  wire [1:0] role = access[ACCESS-3-:2];
  wire [ROW-1:0] row = access[WORD+UNIT+:ROW];
  wire is_ours = role == OUR_ROLE[1:0] && access[WORD+:UNIT] == OUR_UNIT[UNIT-1:0] &&
      (row & ENDING_BITS[ROW-1:0]) == OUR_ENDING[ROW-1:0];
  reg writes, reads;

  // With one bank, its bit is 0.
  // verilator lint_off UNUSEDSIGNAL
  wire [KEPT:0] lookup_address = address, host_address = next_access[WORD+UNIT+SKIPPED+:KEPT+1];
  // verilator lint_on UNUSEDSIGNAL
  wire [WIDTH-1:0] stored, read_word, written;
  wire has_collided, has_read;

  fib_core_ram #(.WIDTH(WIDTH), .DEPTH(DEPTH), .LATENCY(RAM_LATENCY)) ram (
      .clk(clk), .lookup_address(lookup_address[ADDRESS-1:0]), .lookup_word(stored), .host_write(writes),
      .host_address(host_address[ADDRESS-1:0]), .host_written(next_access[WIDTH-1:0]), .host_word(read_word));
  fib_core_delay #(.WIDTH(2), .CLOCKS(RAM_LATENCY)) flags_beside_ram (
      .clk(clk), .now({writes && host_address == lookup_address, reads}), .later({has_collided, has_read}));
  fib_core_delay #(.WIDTH(WIDTH), .CLOCKS(RAM_LATENCY)) word_beside_ram (
      .clk(clk), .now(next_access[WIDTH-1:0]), .later(written));

  always @(posedge clk) begin
    next_access <= access;
    writes <= is_ours && access[ACCESS-1];
    reads <= is_ours && access[ACCESS-2];
    word <= has_collided ? written : stored;
    next_reply <= reply;
    if (has_read) next_reply[WIDTH-1:0] <= read_word;
  end
endmodule
