// A RAM with a port that reads, for lookups, and one that reads or writes, for the host. Both answer
// LATENCY clocks after their address. Put your vendor's macro here, if you like.
//
// A lookup of the word that is being written may give anything: fib_core_store replaces that.
module fib_core_ram #(
    parameter WIDTH   = 8,
    parameter DEPTH   = 1024,
    parameter LATENCY = 2,
    // Derived.
    parameter ADDRESS = DEPTH > 1 ? $clog2(DEPTH) : 1
) (
    input                clk,
    input  [ADDRESS-1:0] lookup_address,
    output [  WIDTH-1:0] lookup_word,
    input                host_write,
    input  [ADDRESS-1:0] host_address,
    input  [  WIDTH-1:0] host_written,
    output [  WIDTH-1:0] host_word
);
  (* no_rw_check *) reg [WIDTH-1:0] words[0:DEPTH-1];
  reg [WIDTH-1:0] for_lookup, for_host;

  always @(posedge clk) begin
    for_lookup <= words[lookup_address];
`ifdef FIB_SPOIL_COLLISIONS
    // The tests have the worst RAM that is allowed.
    if (host_write && host_address == lookup_address) for_lookup <= ~host_written;
`endif
  end

  always @(posedge clk) begin
    if (host_write) words[host_address] <= host_written;
    for_host <= words[host_address];
  end

  fib_core_delay #(.WIDTH(WIDTH), .CLOCKS(LATENCY - 1)) to_lookup (.clk(clk), .now(for_lookup), .later(lookup_word));
  fib_core_delay #(.WIDTH(WIDTH), .CLOCKS(LATENCY - 1)) to_host (.clk(clk), .now(for_host), .later(host_word));
endmodule
