// The skip layout of docs/schemes/nha.md: a lookup every clock, answered two clocks later.
//
//   stage    0          1        2
//   reads    segments   arrays             then compares the skipped bits of every pair at once
//
// As in fib_nha, a write travels down the stages beside the lookups, so a fence needs no waiting.
module fib_nha_skip #(
    parameter WIDTH        = 2,  // pairs in an entry
    parameter POINTER      = 16,
    parameter HOP          = 8,
    parameter ARRAYS_DEPTH = 65536,
    // Derived.
    parameter SEGMENT      = 9 + HOP + POINTER,
    parameter ENTRY        = WIDTH * (8 + HOP),
    parameter WIDEST       = SEGMENT > ENTRY ? SEGMENT : ENTRY
) (
    input               clk,
    input               reset,
    input               key_valid,
    input  [      31:0] key,
    output              hop_valid,
    output [   HOP-1:0] hop,
    input  [       1:0] write,          // from bit 0: segments, arrays
    input  [      31:0] write_address,
    input  [WIDEST-1:0] write_word
);
  localparam PAIR = 8 + HOP;

  // A register's number is the stage that it feeds.
  reg [2:1] valid;
  reg [15:0] key1;
  reg [7:0] head2;
  reg [HOP-1:0] own_hop2;
  reg has_array2, write1;
  reg [31:0] address1;
  reg [ENTRY-1:0] word1;

  wire [4:0] span;
  wire [3:0] dropped;
  wire [HOP-1:0] own_hop;
  wire [POINTER-1:0] offset;
  wire [ENTRY-1:0] entry;

  // The next `span` bits of the address are a head of `dropped` bits, and then the index.
  wire [7:0] head = key1[15:8] >> 4'd8 - dropped;
  wire [15:0] index = (key1 & 16'hffff >> dropped) >> 5'd16 - span;

  fib_ram #(.WIDTH(SEGMENT), .DEPTH(65536)) segments (
      .clk(clk), .read(key_valid), .read_address({16'b0, key[31:16]}), .word({offset, own_hop, dropped, span}),
      .write(write[0]), .write_address(write_address), .write_word(write_word[SEGMENT-1:0]));
  fib_ram #(.WIDTH(ENTRY), .DEPTH(ARRAYS_DEPTH)) arrays (
      .clk(clk), .read(valid[1] && span != 0), .read_address({{32 - POINTER{1'b0}}, offset} + {16'b0, index}),
      .word(entry), .write(write1), .write_address(address1), .write_word(word1));

  always @(posedge clk) begin
    valid <= {valid[1], key_valid};
    {key1, head2, own_hop2, has_array2} <= {key[15:0], head, own_hop, span != 0};
    {write1, address1, word1} <= {write[1], write_address, write_word[ENTRY-1:0]};
    if (reset) {valid, write1} <= 0;
  end

  // Backwards, so that the first pair wins. One of id 0 is unused, whatever its skipped bits are.
  reg [HOP-1:0] chosen;
  integer pair;
  always @* begin
    chosen = own_hop2;
    for (pair = WIDTH - 1; pair >= 0; pair = pair - 1)
      if (has_array2 && entry[pair*PAIR+:8] == head2 && entry[pair*PAIR+8+:HOP] != 0) chosen = entry[pair*PAIR+8+:HOP];
  end

  assign hop_valid = valid[2];
  assign hop = chosen;
endmodule
