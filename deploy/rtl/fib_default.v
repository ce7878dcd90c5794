// The default route of a version 2 image, for any engine: where that finds no route, this register
// answers. It goes after the engine's `hop`, and adds no clock.
//
// A write takes effect after the lookups that the engine has taken by then, so writes to the engine
// and to this register keep their order, and a fence needs no waiting.
module fib_default #(
    parameter HOP   = 8,
    parameter COUNT = 16  // bits for the number of lookups that the engine can have in flight
) (
    input            clk,
    input            reset,
    input            key_taken,    // the engine takes a key in this clock
    input            found_valid,  // its `hop_valid`
    input  [HOP-1:0] found,        // its `hop`
    output [HOP-1:0] hop,
    input            write,
    output           write_ready,
    input  [HOP-1:0] write_word
);
  localparam [COUNT-1:0] NONE = 0, ONE = 1;

  reg [HOP-1:0] earlier, latest;
  // `ahead` counts those of the lookups in flight that came before the last write.
  reg [COUNT-1:0] in_flight, ahead;
  wire [COUNT-1:0] next_in_flight = in_flight + (key_taken ? ONE : NONE) - (found_valid ? ONE : NONE);

  always @(posedge clk) begin
    in_flight <= next_in_flight;
    if (write && write_ready) {earlier, latest, ahead} <= {latest, write_word, next_in_flight};
    else if (found_valid && !write_ready) ahead <= ahead - ONE;
    if (reset) {earlier, latest, in_flight, ahead} <= 0;
  end

  assign write_ready = ahead == NONE;
  assign hop = found != 0 ? found : write_ready ? latest : earlier;
endmodule
