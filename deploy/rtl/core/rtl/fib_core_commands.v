// Carries out the commands of docs/registers.md, one at a time. Their arguments stay as they are meanwhile.
module fib_core_commands #(
    parameter            BANKS  = 2,
    parameter            ROW    = 10,
    parameter            UNIT   = 2,
    parameter            WIDEST = 144,
    // 32 bits for each of the eight memories, from the lowest: its width, its depth, and the words in a row.
    parameter [8*32-1:0] WIDTHS = 0,
    parameter [8*32-1:0] DEPTHS = 0,
    parameter [8*32-1:0] UNITS  = 0
) (
    input                   clk,
    input                   reset,
    input                   start,
    input      [       7:0] operation,
    input      [      31:0] bank,
    input      [      31:0] memory,
    input      [      31:0] address,
    input      [      31:0] count,
    output reg              finished,
    output reg [       1:0] error,
    output reg              active_bank,
    output reg              is_live,
    // DATA, which answers two clocks after its address.
    output reg [       8:0] fetch_address,
    input      [      31:0] fetched,
    output reg              store,
    output reg [       8:0] store_address,
    output     [      31:0] stored,
    // The families. Each strobe has a bit for each, and comes a clock before its access.
    output reg [       1:0] write,
    output reg [       1:0] read,
    output reg [       1:0] probe,
    output reg [   ROW-1:0] access_row,
    output reg [  UNIT-1:0] access_unit,
    output reg [WIDEST-1:0] access_word,
    input                   reply_valid,
    input      [WIDEST-1:0] reply_word,
    output reg              mark,
    input                   is_past_mark,   // at most MARK_CLOCKS late
    output reg              hop_valid,
    input                   hop_ready,
    output reg [      31:0] hop_data,
    output reg              hop_last
);
  localparam [7:0] WRITE = 1, READ = 2, FENCE = 3, SWITCH = 4, SET_HOP = 5, LOOK_UP = 6;
  localparam [1:0] NO_ERROR = 0, UNKNOWN_OPERATION = 1, BAD_ARGUMENT = 2;
  localparam PARTS = (WIDEST + 31) / 32, DATA_REGISTERS = 512, MEMBER_REGISTERS = 16;
  localparam PLACE = ROW + UNIT;  // bits of an address

  localparam CHECK_CLOCKS = 4, MARK_CLOCKS = 5;

  // ---- What the arguments come to. It takes CHECK_CLOCKS to settle. ----

  wire [31:0] parts_of[0:7], most_of[0:7];
  genvar number;
  generate
    for (number = 0; number < 8; number = number + 1) begin : memories
      assign parts_of[number] = (WIDTHS[32*number+:32] + 31) / 32;
      assign most_of[number]  = DATA_REGISTERS / ((WIDTHS[32*number+:32] + 31) / 32);
    end
  endgenerate

  reg is_write, is_read, is_fence, is_switch, is_set_hop, is_look_up;
  reg has_bank, has_no_bank, has_memory, is_small, is_inside, fits, is_valid, is_empty, is_known;
  reg [2:0] last_part, last_reply_part;  // of a word, which takes a register of DATA for each part
  reg [9:0] most;
  reg [PLACE+1:0] depth, end_address;
  reg [UNIT:0] units;
  reg [UNIT-1:0] last_unit;
  // A key is as wide as a limit.
  wire [2:0] shaped_like = is_look_up ? {memory[2], 2'd2} : memory[2:0];

  // verilator lint_off WIDTH
  always @(posedge clk) begin
    {is_write, is_read, is_fence} <= {operation == WRITE, operation == READ, operation == FENCE};
    {is_switch, is_set_hop, is_look_up} <= {operation == SWITCH, operation == SET_HOP, operation == LOOK_UP};
    {has_bank, has_no_bank, has_memory} <= {bank[31:1] == 0 && (BANKS == 2 || !bank[0]), &bank, memory[31:3] == 0};
    is_small <= count[31:10] == 0 && (is_look_up || (is_set_hop ? address >> 24 : address >> PLACE) == 0);
    is_empty <= count[9:0] == 0;
    is_known <= is_write || is_read || is_fence || is_switch || is_set_hop || is_look_up;
    last_part <= parts_of[shaped_like] - 1;
    last_reply_part <= is_look_up ? 0 : last_part;
    most <= is_set_hop ? DATA_REGISTERS / MEMBER_REGISTERS : most_of[shaped_like];
    depth <= DEPTHS[32*memory[2:0]+:32];
    units <= UNITS[32*memory[2:0]+:32];
    last_unit <= units - 1;
    end_address <= address[PLACE-1:0] + count[9:0];

    is_inside <= end_address <= depth && count[9:0] <= depth;
    fits <= has_memory && is_small && count[9:0] <= most;
    is_valid <= is_fence || is_switch && (has_bank || has_no_bank) || is_look_up && fits ||
        is_set_hop && has_bank && fits || (is_write || is_read) && has_bank && fits && is_inside;
  end
  // verilator lint_on WIDTH

  // ---- The command. A pulse begins each of its steps, and a flag lasts through it. ----

  reg is_running, switches, moves, sets_hop, does_nothing;
  reg is_dividing, is_issuing, is_draining, is_fencing, is_all_answered;
  wire checked, divided, marked, fetched_hop;
  reg hop_has_left;

  fib_core_delay #(.CLOCKS(CHECK_CLOCKS + 1)) while_checking (.clk(clk), .now(start), .later(checked));
  fib_core_delay #(.CLOCKS(PLACE)) while_dividing (.clk(clk), .now(moves), .later(divided));
  fib_core_delay #(.CLOCKS(MARK_CLOCKS)) while_marking (.clk(clk), .now(mark), .later(marked));
  fib_core_delay #(.CLOCKS(2)) while_fetching_hop (.clk(clk), .now(hop_has_left && !hop_last), .later(fetched_hop));

  reg [PLACE-1:0] row;
  reg [UNIT-1:0] unit;
  reg [9:0] unissued, unanswered, unsent;
  reg [2:0] part;
  reg is_last_part, is_last_word;

  always @(posedge clk) begin
    {switches, mark, sets_hop} <= {3{checked && is_valid}} & {is_switch, is_fence, is_set_hop};
    moves <= checked && is_valid && (is_write || is_read || is_look_up) && !is_empty;
    does_nothing <= checked && (!is_valid || (is_write || is_read || is_look_up) && is_empty);
    if (checked) error <= is_valid ? NO_ERROR : is_known ? BAD_ARGUMENT : UNKNOWN_OPERATION;
    if (switches) {is_live, active_bank} <= {has_bank, has_bank && bank[0]};

    is_running <= checked || is_running && !finished;
    is_dividing <= moves || is_dividing && !divided;
    is_issuing <= divided || is_issuing && !(is_last_part && is_last_word);
    is_draining <= is_issuing || is_draining && !(is_all_answered && !store);
    is_fencing <= marked || is_fencing && !is_past_mark;
    hop_valid <= sets_hop || fetched_hop || hop_valid && !hop_ready;
    hop_has_left <= hop_valid && hop_ready;
    finished <= does_nothing || switches || is_draining && is_all_answered && !store || is_fencing && is_past_mark ||
        hop_has_left && hop_last;

    if (reset) begin
      {switches, mark, sets_hop, moves, does_nothing, finished, error, is_live, active_bank} <= 0;
      {is_running, is_dividing, is_issuing, is_draining, is_fencing, hop_valid} <= 0;
    end
  end

  // ---- Words. Their parts are fetched one a clock, which also leaves each reply as many clocks to be stored in. ----

  wire is_whole;
  wire [2:0] fetched_part;
  // verilator lint_off UNUSEDSIGNAL
  reg [32*PARTS-1:0] parts, reply;
  // verilator lint_on UNUSEDSIGNAL
  reg [PARTS-1:0] takes_part;
  reg [2:0] unstored;
  reg has_issued;
  wire [1:0] family = {is_whole && memory[2], is_whole && !memory[2]};
  wire [UNIT:0] trial = {unit, row[PLACE-1]};
  integer at;
  assign stored = reply[31:0];

  fib_core_delay #(.CLOCKS(2)) while_fetching (.clk(clk), .now(is_issuing && is_last_part), .later(is_whole));
  fib_core_delay #(.WIDTH(3)) while_fetching_part (.clk(clk), .now(part), .later(fetched_part));

  // verilator lint_off WIDTH
  always @(posedge clk) begin
    // An address is a row times `units`, plus a unit. The quotient takes its place bit by bit.
    if (!is_running) {row, unit} <= {address[PLACE-1:0], {UNIT{1'b0}}};
    else if (is_dividing) begin
      unit <= trial >= units ? trial - units : trial;
      row  <= {row, trial >= units};
    end else if (has_issued) begin
      unit <= unit == last_unit ? 0 : unit + 1;
      if (unit == last_unit) row <= row + 1;
    end

    if (!is_issuing || is_last_part) {part, is_last_part} <= {3'd0, last_part == 0};
    else {part, is_last_part} <= {part + 3'd1, part + 3'd1 == last_part};
    if (!is_issuing) {unissued, is_last_word} <= {count[9:0], count[9:0] == 1};
    else if (is_last_part) {unissued, is_last_word} <= {unissued - 10'd1, unissued == 2};
    fetch_address <= !is_running ? 0 : fetch_address + (is_issuing || fetched_hop);

    takes_part <= 1 << fetched_part;
    for (at = 0; at < PARTS; at = at + 1) if (takes_part[at]) parts[32*at+:32] <= fetched;
    {write, read, probe} <= {is_write ? family : 2'b0, is_read ? family : 2'b0, is_look_up ? family : 2'b0};
    has_issued <= is_whole;
    {access_row, access_unit, access_word} <= {row[ROW-1:0], unit, parts[WIDEST-1:0]};

    reply <= reply_valid ? reply_word : reply >> 32;
    store <= !reset && (reply_valid ? !is_write : store && unstored != 0);
    unstored <= reply_valid ? last_reply_part : unstored - 1;
    store_address <= !is_running ? 0 : store_address + store;
    unanswered <= !is_running ? count[9:0] : unanswered - reply_valid;
    is_all_answered <= unanswered == 0;
  end

  // ---- A hop: a header, and then its members. ----

  always @(posedge clk)
    if (!is_running) begin
      hop_data <= {count[5:0], memory[2], bank[0], address[23:0]};
      hop_last <= is_empty;
      unsent   <= count[9:0] * MEMBER_REGISTERS;
    end else if (fetched_hop) begin
      hop_data <= fetched;
      hop_last <= unsent == 1;
      unsent   <= unsent - 1;
    end
  // verilator lint_on WIDTH
endmodule
