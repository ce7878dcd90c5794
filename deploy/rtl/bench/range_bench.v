module range_bench;
  `include "table.vh"
  `include "fib_range_ops.vh"
  localparam STEPS = $clog2(COLUMNS), STAGES = 2 * STEPS + UNITS + 1;
  localparam UNIT = UNITS > 1 ? $clog2(UNITS) : 1;
  `include "bench.vh"
  `include "range_port.vh"

  fib_range #(.KEY(KEY), .HOP(HOP), .COLUMNS(COLUMNS), .UNITS(UNITS), .EXACT(EXACT)) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key_ready(key_ready), .key(widened),
      .hop_valid(hop_valid), .hop(found),
      .command_valid(command_valid), .command_ready(command_ready), .command(command), .column(column),
      .first_unit(first_unit), .last_unit(last_unit), .length(length), .word(operand),
      .entry_valid(entry_valid), .entry(entry));

  genvar s;
  generate
    for (s = 0; s < STEPS; s = s + 1) assign reading[2*s+:2] = {1'b0, engine.steps[s].step.limits.read};
    for (s = 0; s < UNITS; s = s + 1) assign reading[2*STEPS+s] = engine.units[s].unit.keys.read;
  endgenerate
  assign reading[STAGES-1] = 0;

  task load_table;
    begin
      load("allocation", ALLOCATION_FILE, ALLOCATION_DEPTH);
      load("limits", LIMITS_FILE, LIMITS_DEPTH);
      load("pool", POOL_FILE, POOL_DEPTH);
    end
  endtask
endmodule
