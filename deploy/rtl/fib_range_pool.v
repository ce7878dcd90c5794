// Two tables of docs/schemes/range.md on one pool of search units, as in the paper's figure 7.
//
// Each table has a lane: its own ports, its own binary search, and a place in every stage of the
// pool. There, multiplexers put the unit into the lane of the table that owns it, and a plain
// register into the other. So both lanes take a key or a command in every clock, and both are
// 2 * log2(COLUMNS) + POOL_UNITS clocks long, however the pool is divided.
//
// A port is that of fib_range twice, with table 0 in the lower half.
module fib_range_pool #(
    parameter KEY        = 32,
    parameter HOP        = 8,
    parameter COLUMNS    = 1024,
    parameter POOL_UNITS = 8,
    parameter EXACT      = 0,  // bit t: table t holds labels or Ethernet addresses
    // Derived.
    parameter LENGTH     = $clog2(KEY + 1),
    parameter WORD       = KEY + LENGTH + HOP,
    parameter COLUMN     = COLUMNS > 1 ? $clog2(COLUMNS) : 1,
    parameter UNIT       = $clog2(POOL_UNITS)
) (
    input                 clk,
    input                 reset,
    // A table's `allocation` register is its first unit. It has all from there to the other's first, or to
    // the end. Write these only while both lanes are empty.
    input  [         1:0] allocate,
    input  [  2*UNIT-1:0] allocation,
    input  [         1:0] key_valid,
    output [         1:0] key_ready,
    input  [   2*KEY-1:0] key,
    output [         1:0] hop_valid,
    output [   2*HOP-1:0] hop,
    input  [         1:0] command_valid,
    output [         1:0] command_ready,
    input  [         5:0] command,
    input  [2*COLUMN-1:0] column,
    input  [  2*UNIT-1:0] first_unit,     // counted from the table's own first
    input  [  2*UNIT-1:0] last_unit,
    input  [2*LENGTH-1:0] length,
    input  [  2*WORD-1:0] word,
    output [         1:0] entry_valid,
    output [  2*WORD-1:0] entry
);
  `include "fib_range_ops.vh"
  localparam STEPS = $clog2(COLUMNS);
  localparam SCOPE = 2 * UNIT + LENGTH;
  localparam SLOT = 4 + COLUMN + SCOPE + WORD;  // {op, column, scope, word}

  // What enters each stage of the pool, in the lane of table t: slots[2 * stage + t].
  wire [SLOT-1:0] slots[0:2*POOL_UNITS+1]  /* verilator split_var */;
  // The output flip-flops of unit u are held[u + 1].
  wire [WORD-1:0] held[0:POOL_UNITS+1]  /* verilator split_var */;
  assign held[0] = 0;
  assign held[POOL_UNITS+1] = 0;

  reg [UNIT-1:0] start0, start1;
  always @(posedge clk) begin
    if (allocate[0]) start0 <= allocation[0+:UNIT];
    if (allocate[1]) start1 <= allocation[UNIT+:UNIT];
  end

  // The table that starts later has the units from the border on.
  wire later = start1 > start0;
  wire [UNIT-1:0] border = later ? start1 : start0;

  genvar t, s;
  generate
    for (t = 0; t < 2; t = t + 1) begin : lanes
      wire [3:0] ops[0:STEPS]  /* verilator split_var */;
      wire [COLUMN-1:0] columns[0:STEPS]  /* verilator split_var */;
      wire [SCOPE-1:0] scopes[0:STEPS]  /* verilator split_var */;
      wire [WORD-1:0] words[0:STEPS]  /* verilator split_var */;

      // The same two rules as in fib_range. Neither holds up the other lane.
      reg after_backward, after_readcol;
      assign command_ready[t] = !after_backward;
      assign key_ready[t] = !after_backward && !after_readcol && !command_valid[t];

      always @(posedge clk) begin
        after_backward <= ops[0] == BACKWARD;
        if (ops[0] != NOTHING) after_readcol <= ops[0] == READCOL;
        if (reset) {after_backward, after_readcol} <= 0;
      end

      assign ops[0] = command_valid[t] && command_ready[t] ? {1'b0, command[3*t+:3]}
          : key_valid[t] && key_ready[t] ? LOOKUP : NOTHING;
      assign columns[0] = command_valid[t] ? column[COLUMN*t+:COLUMN] : {COLUMN{1'b0}};
      assign scopes[0] = {length[LENGTH*t+:LENGTH], last_unit[UNIT*t+:UNIT], first_unit[UNIT*t+:UNIT]};
      assign words[0] = command_valid[t] ? word[WORD*t+:WORD] : {{LENGTH + HOP{1'b0}}, key[KEY*t+:KEY]};

      for (s = 0; s < STEPS; s = s + 1) begin : steps
        fib_range_step #(.KEY(KEY), .WORD(WORD), .SCOPE(SCOPE), .COLUMN(COLUMN), .BIT(STEPS - 1 - s)) step (
            .clk(clk), .reset(reset),
            .op(ops[s]), .column(columns[s]), .scope(scopes[s]), .word(words[s]),
            .next_op(ops[s+1]), .next_column(columns[s+1]), .next_scope(scopes[s+1]), .next_word(words[s+1]));
      end
      assign slots[t] = {ops[STEPS], columns[STEPS], scopes[STEPS], words[STEPS]};

      wire [3:0] last_op = slots[2*POOL_UNITS+t][SLOT-1-:4];
      assign hop_valid[t] = last_op == LOOKUP || last_op == ANSWERED;
      assign hop[HOP*t+:HOP] = slots[2*POOL_UNITS+t][WORD-1-:HOP];
      assign entry_valid[t] = last_op == READ;
      assign entry[WORD*t+:WORD] = slots[2*POOL_UNITS+t][WORD-1:0];
    end

    for (s = 0; s < POOL_UNITS; s = s + 1) begin : units
      localparam [31:0] NUMBER = s;
      // Some of these comparisons are constant for the first unit and the last.
      // verilator lint_off UNSIGNED
      // verilator lint_off CMPCONST
      wire is_past_border = NUMBER[UNIT-1:0] >= border;
      // verilator lint_on CMPCONST
      // verilator lint_on UNSIGNED
      wire owner = is_past_border ? later : !later;
      wire [UNIT-1:0] number = NUMBER[UNIT-1:0] - (owner ? start1 : start0);
      wire is_last = s == POOL_UNITS - 1 || NUMBER[UNIT-1:0] + 1'b1 == border;

      wire [SLOT-1:0] taken = owner ? slots[2*s+1] : slots[2*s];
      wire [3:0] op = taken[SLOT-1-:4];
      wire [3:0] next_op;
      wire [COLUMN-1:0] next_column;
      wire [SCOPE-1:0] next_scope;
      wire [WORD-1:0] next_word;

      fib_range_unit #(
          .KEY(KEY), .LENGTH(LENGTH), .HOP(HOP), .COLUMNS(COLUMNS), .COLUMN(COLUMN), .UNIT(UNIT), .EXACT(EXACT != 0 ? 1 : 0)
      ) unit (
          .clk(clk), .reset(reset), .number(number), .is_last(is_last),
          .held_before(held[s]), .held(held[s+1]), .held_after(held[s+2]),
          .op(op), .column(taken[WORD+SCOPE+:COLUMN]), .scope(taken[WORD+:SCOPE]), .word(taken[WORD-1:0]),
          .next_op(next_op), .next_column(next_column), .next_scope(next_scope), .next_word(next_word));

      reg [SLOT-1:0] passed;
      reg was_lookup;
      always @(posedge clk) begin
        passed <= owner ? slots[2*s] : slots[2*s+1];
        was_lookup <= op == LOOKUP;
        if (reset) passed[SLOT-1-:4] <= NOTHING;
      end

      // A unit that may serve an exact table gives its entry only to an equal key. A table of prefixes
      // takes it wherever the search ends.
      wire takes_entry = EXACT != 0 && !(owner ? EXACT[1] : EXACT[0]) && was_lookup && next_op == ANSWERED;
      wire [SLOT-1:0] searched = {next_op, next_column, next_scope, takes_entry ? held[s+1] : next_word};
      assign slots[2*s+2] = owner ? passed : searched;
      assign slots[2*s+3] = owner ? searched : passed;
    end
  endgenerate
endmodule
