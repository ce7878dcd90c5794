// A stage of fib_bittrie_unrolled: one level's register, its rows of the SRAM, and a counter of
// ones. It takes a clock to read a row and one to count, and a new lookup in every clock.
module fib_bittrie_level #(
    parameter KEY_BITS   = 32,
    parameter STRIDE     = 4,   // the bits of the key that this level uses up
    parameter NODE       = 4,   // log2 of the words of DRAM that each node below the root has
    parameter ROOT_WORDS = 16,
    parameter ROW        = 128,
    parameter SUM        = 20,
    parameter DEPTH      = 1024,
    // Derived.
    parameter WIDEST     = SUM + ROW > 64 ? SUM + ROW : 64
) (
    input                     clk,
    input                     reset,
    input                     walking,        // there is a lookup, and it has met no leaf yet
    input      [KEY_BITS-1:0] rest,           // the bits of its key that are not used up, at the top
    input      [        31:0] rank,           // its node's place in this level
    input      [        31:0] place,          // that node's first word of DRAM; after a leaf, the leaf's word
    output reg                next_walking,
    output reg [KEY_BITS-1:0] next_rest,
    output reg [        31:0] next_rank,
    output reg [        31:0] next_place,
    input                     write_level,
    input                     write_sram,
    input      [        31:0] write_address,  // in the whole SRAM
    input      [  WIDEST-1:0] write_word
);
  localparam IN_ROW = $clog2(ROW);

  reg [31:0] first_row, ones_before;
  reg walking1;
  reg [KEY_BITS-1:0] rest1;
  reg [IN_ROW-1:0] in_row1;
  reg [31:0] place1;

  wire [31:0] offset = {{32 - STRIDE{1'b0}}, rest[KEY_BITS-1-:STRIDE]};
  wire [31:0] position = rank << STRIDE | offset;

  // A RAM with room to spare also takes rows of later levels, which no lookup reads here.
  wire [31:0] written_row = write_address - first_row;

  wire [SUM-1:0] sum;
  wire [ROW-1:0] bits;
  wire [31:0] ones;
  wire [31:0] child_rank = {{32 - SUM{1'b0}}, sum} + ones;
  wire descends = walking1 && bits[in_row1];

  fib_ram #(.WIDTH(SUM + ROW), .DEPTH(DEPTH)) sram (
      .clk(clk), .read(walking), .read_address(position >> IN_ROW), .word({bits, sum}),
      .write(write_sram && written_row < DEPTH), .write_address(written_row), .write_word(write_word[SUM+ROW-1:0]));
  fib_ones #(.WIDTH(ROW)) counter (.bits(bits), .length({1'b0, in_row1}), .ones(ones));

  always @(posedge clk) begin
    if (write_level) {ones_before, first_row} <= write_word[63:0];
    {walking1, rest1} <= {walking, rest << STRIDE};
    if (walking) in_row1 <= position[IN_ROW-1:0];
    place1 <= walking ? place | offset : place;
    {next_walking, next_rest, next_rank} <= {descends, rest1, child_rank};
    next_place <= descends ? ROOT_WORDS + (ones_before + child_rank << NODE) : place1;
    if (reset) {walking1, next_walking} <= 0;
  end
endmodule
