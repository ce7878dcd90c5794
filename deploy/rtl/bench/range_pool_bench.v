// Two tables on one fib_range_pool. Both run their vectors at once. Each then takes its patches,
// if it has any, while the other goes on looking up. Last, the same engine is given other
// `allocation` registers, so that the tables change places, and both run again.
`define TWO_TABLES

module range_pool_bench;
  `include "table.vh"
  localparam STEPS = $clog2(COLUMNS), POOL_UNITS = POOL_DEPTH / COLUMNS;

  first_lane first ();
  second_lane second ();

  wire clk = first.clk;

  fib_range_pool #(.KEY(KEY), .HOP(HOP), .COLUMNS(COLUMNS), .POOL_UNITS(POOL_UNITS), .EXACT(POOL_EXACT)) engine (
      .clk(clk), .reset(first.reset),
      .allocate({second.allocate, first.allocate}), .allocation({second.start, first.start}),
      .key_valid({second.key_valid, first.key_valid}), .key_ready({second.key_ready, first.key_ready}),
      .key({second.widened, first.widened}),
      .hop_valid({second.hop_valid, first.hop_valid}), .hop({second.found, first.found}),
      .command_valid({second.command_valid, first.command_valid}),
      .command_ready({second.command_ready, first.command_ready}),
      .command({second.command, first.command}), .column({second.column, first.column}),
      .first_unit({second.first_unit, first.first_unit}), .last_unit({second.last_unit, first.last_unit}),
      .length({second.length, first.length}), .word({second.operand, first.operand}),
      .entry_valid({second.entry_valid, first.entry_valid}), .entry({second.entry, first.entry}));

  wire [2*STEPS+POOL_UNITS:0] first_reading, second_reading;
  genvar s;
  generate
    for (s = 0; s < STEPS; s = s + 1) begin : steps
      assign first_reading[2*s+:2]  = {1'b0, engine.lanes[0].steps[s].step.limits.read};
      assign second_reading[2*s+:2] = {1'b0, engine.lanes[1].steps[s].step.limits.read};
    end
    for (s = 0; s < POOL_UNITS; s = s + 1) begin : units
      // By the bench's own account of who has the unit, and not the engine's.
      wire is_first = s >= first.start && s < first.start + UNITS;
      assign first_reading[2*STEPS+s]  = engine.units[s].unit.keys.read && is_first;
      assign second_reading[2*STEPS+s] = engine.units[s].unit.keys.read && !is_first;
    end
  endgenerate
  assign first_reading[2*STEPS+POOL_UNITS] = 0;
  assign second_reading[2*STEPS+POOL_UNITS] = 0;
  assign first.reading = first_reading;
  assign second.reading = second_reading;

  integer met = 0, pairs = 0;
  assign first.met = met;
  assign second.met = met;
  assign first.is_awaited = second.arrived > first.arrived;
  assign second.is_awaited = first.arrived > second.arrived;

  always @(posedge clk) begin
    met <= first.arrived < second.arrived ? first.arrived : second.arrived;
    if (first.is_timed && first.key_valid && second.key_valid) begin
      if (!first.key_ready || !second.key_ready) $fatal(1, "one table held up the other");
      pairs = pairs + 1;
    end
    if (first.is_done && second.is_done) begin
      $display("together  %0d cycles took two keys each", pairs);
      $display("swapped   the tables' units, and ran their vectors again");
      $display("passed");
      $finish;
    end
  end
endmodule

module first_lane;
  `include "table.vh"
  localparam LANE = 0;
  `include "range_lane.vh"
endmodule

`undef HITLESS
`undef WITH_DEFAULT
`ifdef SECOND_HITLESS
`define HITLESS
`endif
`ifdef SECOND_WITH_DEFAULT
`define WITH_DEFAULT
`endif

module second_lane;
  `include "second_table.vh"
  localparam LANE = 1;
  `include "range_lane.vh"
endmodule
