// Puts a word on a lane, in BEATS clocks from the next. Each wire carries BEATS neighbouring bits, the lowest first.
//
// What the lane already carries is passed on, so at most one of its words may be other than 0 at a time.
module fib_core_scatter #(
    parameter BEATS = 4,
    parameter WIRES = 8
) (
    input                    clk,
    input                    load,
    input  [WIRES*BEATS-1:0] word,
    input  [      WIRES-1:0] lane,
    output [      WIRES-1:0] next_lane
);
  genvar at;
  generate
    for (at = 0; at < WIRES; at = at + 1) begin : wires
      reg  [BEATS-1:0] waiting;
      wire [BEATS-1:0] own = load ? word[at*BEATS+:BEATS] : waiting >> 1;

      always @(posedge clk) begin
        waiting <= own;
        waiting[0] <= own[0] || lane[at];
      end
      assign next_lane[at] = waiting[0];
    end
  endgenerate
endmodule
