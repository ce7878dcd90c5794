// One table's side of range_pool_bench: a whole bench of its own, but for the engine.
//
// Both sides tick in step, since each spends all its time in `tick`. LANE is 0 or 1.

`include "fib_range_ops.vh"
localparam STEPS = $clog2(COLUMNS), STAGES = 2 * STEPS + POOL_DEPTH / COLUMNS + 1;
localparam UNIT = $clog2(POOL_DEPTH / COLUMNS);
`include "bench.vh"
`include "range_port.vh"

integer load_cycles, vector_cycles;
reg allocate = 0, is_timed = 0, is_done = 0;
reg [UNIT-1:0] start = 0;

// The meetings that this side has come to, and those that both have.
integer arrived = 0;
wire [31:0] met;
wire is_awaited;  // the other side has come to the next

task meet;
  begin
    arrived = arrived + 1;
    while (met < arrived) tick;
  end
endtask

// `is_swapped` puts the table at the other end of the pool from where the image has it.
task load_table(input is_swapped);
  begin
    load("allocation", ALLOCATION_FILE, ALLOCATION_DEPTH);
    start = is_swapped ? POOL_UNITS - UNITS - allocation : allocation;
    allocate = 1;
    tick;
    allocate = 0;
    meet;
    started = cycle;
    load("limits", LIMITS_FILE, LIMITS_DEPTH);
    load("pool", POOL_FILE, POOL_DEPTH);
    load_cycles = cycle - started;
    load_default;
    repeat (STAGES) tick;
    meet;
  end
endtask

// Runs vectors over and over, until the other table has taken its patches.
task look_up_meanwhile(input [NAME-1:0] name, input integer count);
  integer earlier;
  begin
    earlier = answered;
    repeat (2) tick;
    while (!is_awaited) run_vectors(name, count);
    if (answered != earlier) $display("meanwhile %0d lookups in %0s", answered - earlier, TABLE);
    meet;
  end
endtask

initial begin
  tick;
  reset = 0;
  load_table(0);
  {started, is_timed} = {cycle, 1'b1};
  run_vectors(VECTORS_FILE, VECTORS);
  {vector_cycles, is_timed} = {cycle - started, 1'b0};
  meet;
  repeat (LANE) tick;
  report_load(load_cycles);
  report_vectors(vector_cycles);
  meet;

  if (LANE == 1) look_up_meanwhile(VECTORS_FILE, VECTORS);
`ifdef HITLESS
  $display("patching  %0s", TABLE);
  run_patches;
  meet;
  if (LANE == 0) look_up_meanwhile(FINAL_VECTORS_FILE, FINAL_VECTORS);
`else
  meet;
  if (LANE == 0) look_up_meanwhile(VECTORS_FILE, VECTORS);
`endif

  load_table(1);
  run_vectors(VECTORS_FILE, VECTORS);
  meet;
  is_done = 1;
  repeat (2) tick;
end
