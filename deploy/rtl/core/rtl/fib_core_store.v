// One RAM of an engine, with all its banks, and its stop on the host's lane.
//
// An access passes from store to store, one a clock, and the store that has its word carries it out.
// What that reads joins a second lane. So no wire is long, and no lookup ever waits for the host.
// Words take BEATS clocks on either lane, and an access comes with the last beat of its word.
module fib_core_store #(
    parameter WIDTH       = 32,
    parameter BANKS       = 2,
    parameter RAM_LATENCY = 2,
    // The lane's fields.
    parameter BEATS       = 1,
    parameter WIRES       = 46,
    parameter ROW         = 10,
    parameter UNIT        = 2,
    // It has the words of this role and unit whose rows end in the SKIPPED bits of ENDING.
    parameter ROLE        = 0,
    parameter NUMBER      = 0,
    parameter SKIPPED     = 0,
    parameter ENDING      = 0,
    // Derived.
    parameter KEPT        = ROW - SKIPPED,
    parameter ACCESS      = 5 + ROW + UNIT
) (
    input                   clk,
    input      [    KEPT:0] address,      // the bank, and the bits of the row that are not skipped
    output reg [ WIDTH-1:0] word,         // RAM_LATENCY + 1 clocks later
    input      [ACCESS-1:0] access,       // from the top: write, read, role (2), bank, row, unit
    output reg [ACCESS-1:0] next_access,
    input      [ WIRES-1:0] data,
    output     [ WIRES-1:0] next_data,
    input      [ WIRES-1:0] reply,
    output     [ WIRES-1:0] next_reply
);
  localparam DEPTH = BANKS << KEPT, ADDRESS = DEPTH > 1 ? $clog2(DEPTH) : 1;
  localparam [31:0] ENDING_BITS = (1 << SKIPPED) - 1, OUR_ENDING = ENDING, OUR_ROLE = ROLE, OUR_UNIT = NUMBER;

  wire [1:0] role = access[ACCESS-3-:2];
  wire [ROW-1:0] row = access[UNIT+:ROW];
  wire is_ours = role == OUR_ROLE[1:0] && access[UNIT-1:0] == OUR_UNIT[UNIT-1:0] &&
      (row & ENDING_BITS[ROW-1:0]) == OUR_ENDING[ROW-1:0];
  reg writes, reads;

  // With one bank, its bit is 0.
  // verilator lint_off UNUSEDSIGNAL
  wire [KEPT:0] lookup_address = address, host_address = next_access[UNIT+SKIPPED+:KEPT+1];
  wire [WIRES*BEATS-1:0] host_word;
  // verilator lint_on UNUSEDSIGNAL
  wire [WIDTH-1:0] stored, read_word, written;
  wire has_collided, has_read;

  fib_core_gather #(.BEATS(BEATS), .WIRES(WIRES)) from_host (
      .clk(clk), .lane(data), .next_lane(next_data), .word(host_word));
  // verilator lint_off WIDTH
  wire [WIRES*BEATS-1:0] read_for_host = read_word;
  // verilator lint_on WIDTH
  fib_core_scatter #(.BEATS(BEATS), .WIRES(WIRES)) to_host (
      .clk(clk), .load(has_read), .word(read_for_host), .lane(reply), .next_lane(next_reply));

  fib_core_ram #(.WIDTH(WIDTH), .DEPTH(DEPTH), .LATENCY(RAM_LATENCY)) ram (
      .clk(clk), .lookup_address(lookup_address[ADDRESS-1:0]), .lookup_word(stored), .host_write(writes),
      .host_address(host_address[ADDRESS-1:0]), .host_written(host_word[WIDTH-1:0]), .host_word(read_word));
  fib_core_delay #(.WIDTH(2), .CLOCKS(RAM_LATENCY)) flags_beside_ram (
      .clk(clk), .now({writes && host_address == lookup_address, reads}), .later({has_collided, has_read}));
  fib_core_delay #(.WIDTH(WIDTH), .CLOCKS(RAM_LATENCY)) word_beside_ram (
      .clk(clk), .now(host_word[WIDTH-1:0]), .later(written));

  always @(posedge clk) begin
    next_access <= access;
    writes <= is_ours && access[ACCESS-1];
    reads <= is_ours && access[ACCESS-2];
    word <= has_collided ? written : stored;
  end
endmodule
