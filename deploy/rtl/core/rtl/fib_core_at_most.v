// Whether a key is at most a limit, two clocks later. The first compares pieces, so that no carry
// runs far, and the second finds the highest piece that differs.
module fib_core_at_most #(
    parameter WIDTH = 32
) (
    input                  clk,
    input      [WIDTH-1:0] key,
    input      [WIDTH-1:0] limit,
    output reg             is_at_most
);
  localparam PIECE = 16, PIECES = WIDTH / PIECE;

  reg [PIECES-1:0] below, differs;
  reg verdict;
  integer piece;

  always @* begin
    verdict = 1;
    for (piece = 0; piece < PIECES; piece = piece + 1) if (differs[piece]) verdict = below[piece];
  end

  genvar at;
  generate
    for (at = 0; at < PIECES; at = at + 1) begin : pieces
      always @(posedge clk) begin
        below[at]   <= key[at*PIECE+:PIECE] < limit[at*PIECE+:PIECE];
        differs[at] <= key[at*PIECE+:PIECE] != limit[at*PIECE+:PIECE];
      end
    end
  endgenerate

  always @(posedge clk) is_at_most <= verdict;
endmodule
