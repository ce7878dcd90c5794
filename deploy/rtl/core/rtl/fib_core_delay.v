// A value, some clocks later.
module fib_core_delay #(
    parameter WIDTH  = 1,
    parameter CLOCKS = 1
) (
    // verilator lint_off UNUSEDSIGNAL
    input              clk,
    // verilator lint_on UNUSEDSIGNAL
    input  [WIDTH-1:0] now,
    output [WIDTH-1:0] later
);
  wire [WIDTH-1:0] values[0:CLOCKS]  /* verilator split_var */;
  assign values[0] = now;
  assign later = values[CLOCKS];

  genvar age;
  generate
    for (age = 1; age <= CLOCKS; age = age + 1) begin : ages
      reg [WIDTH-1:0] value;
      always @(posedge clk) value <= values[age-1];
      assign values[age] = value;
    end
  endgenerate
endmodule
