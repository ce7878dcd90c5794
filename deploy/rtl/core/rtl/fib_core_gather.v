// Undoes fib_core_scatter: the word is whole in the clock after its last beat. The lane goes on, a clock later.
module fib_core_gather #(
    parameter BEATS = 4,
    parameter WIRES = 8
) (
    input                    clk,
    input  [      WIRES-1:0] lane,
    output [      WIRES-1:0] next_lane,
    output [WIRES*BEATS-1:0] word
);
  genvar at;
  generate
    for (at = 0; at < WIRES; at = at + 1) begin : wires
      reg [BEATS-1:0] arrived;

      always @(posedge clk) begin
        arrived <= arrived >> 1;
        arrived[BEATS-1] <= lane[at];
      end
      assign next_lane[at] = arrived[BEATS-1];
      assign word[at*BEATS+:BEATS] = arrived;
    end
  endgenerate
endmodule
