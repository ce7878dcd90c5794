// The comparison set of docs/schemes/comb.md: five units of one half against five of the other,
// in 25 comparators. It has no clock.
module fib_comb_compare #(
    parameter INDEX = 13,
    parameter HOP   = 7,
    // Derived.
    parameter UNIT  = INDEX + HOP
) (
    input      [5*UNIT-1:0] alpha,
    input      [5*UNIT-1:0] beta,
    output reg              is_match,
    output reg [   HOP-1:0] port       // of the unit that both have, or else 0
);
  integer a, b;

  // Two entries share one prefix at most. So all the units that match are alike, and need no priority.
  always @* begin
    {is_match, port} = 0;
    for (a = 0; a < 5; a = a + 1)
      for (b = 0; b < 5; b = b + 1)
        if (alpha[a*UNIT+:UNIT] == beta[b*UNIT+:UNIT]) {is_match, port} = {1'b1, port | alpha[a*UNIT+INDEX+:HOP]};
  end
endmodule
