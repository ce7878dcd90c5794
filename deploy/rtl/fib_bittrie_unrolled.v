// The walk of fib_bittrie, unrolled into a stage for each level: a lookup every clock, answered
// 2 * LEVELS_DEPTH + 1 clocks later.
//
// All levels are read at once, so each has its rows in a RAM of its own. Load `levels` before
// `sram`, since those registers say which stage a row goes to.
//
// A lookup that meets its leaf early rides on to the end, so that the DRAM has one reader and
// answers keep their order. Patches write only the DRAM. Such a write travels beside the lookups,
// as in fib_nha, so a fence needs no waiting.
module fib_bittrie_unrolled #(
    parameter KEY_BITS     = 32,
    parameter DEGREE       = 16,
    parameter ROW          = 128,
    parameter SUM          = 20,
    parameter DIRECT       = 0,
    parameter HOP          = 8,
    parameter LEVELS_DEPTH = 8,
    parameter SRAM_DEPTH   = 1024,
    parameter DRAM_DEPTH   = 65536,
    // The rows of each stage's RAM, in 32 bits each, with the root's lowest. 0 stands for SRAM_DEPTH.
    parameter LEVEL_ROWS   = {LEVELS_DEPTH{32'd0}},
    // Derived.
    parameter WIDEST       = SUM + ROW > 64 ? SUM + ROW : 64
) (
    input                 clk,
    input                 reset,
    input                 key_valid,
    input  [KEY_BITS-1:0] key,
    output                hop_valid,
    output [     HOP-1:0] hop,
    input  [         2:0] write,          // from bit 0: levels, sram, dram
    input  [        31:0] write_address,
    input  [  WIDEST-1:0] write_word
);
  localparam STRIDE = $clog2(DEGREE);
  localparam ROOT_STRIDE = DIRECT != 0 ? DIRECT : STRIDE;
  localparam WALK = 2 * LEVELS_DEPTH;  // clocks
  localparam WRITE = 32 + HOP;

  // What enters each stage. Only the place is of use after the last.
  // verilator lint_off UNUSEDSIGNAL
  wire walking[0:LEVELS_DEPTH]  /* verilator split_var */;
  wire [KEY_BITS-1:0] rests[0:LEVELS_DEPTH]  /* verilator split_var */;
  wire [31:0] ranks[0:LEVELS_DEPTH]  /* verilator split_var */;
  // verilator lint_on UNUSEDSIGNAL
  wire [31:0] places[0:LEVELS_DEPTH]  /* verilator split_var */;

  assign walking[0] = key_valid;
  assign rests[0] = key;
  assign ranks[0] = 0;
  assign places[0] = 0;

  genvar s;
  generate
    for (s = 0; s < LEVELS_DEPTH; s = s + 1) begin : levels
      localparam [31:0] ROWS = LEVEL_ROWS[32*s+:32];
      fib_bittrie_level #(
          .KEY_BITS(KEY_BITS), .STRIDE(s == 0 ? ROOT_STRIDE : STRIDE), .NODE(STRIDE), .ROOT_WORDS(1 << ROOT_STRIDE),
          .ROW(ROW), .SUM(SUM), .DEPTH(ROWS != 0 ? ROWS : SRAM_DEPTH)
      ) level (
          .clk(clk), .reset(reset), .walking(walking[s]), .rest(rests[s]), .rank(ranks[s]), .place(places[s]),
          .next_walking(walking[s+1]), .next_rest(rests[s+1]), .next_rank(ranks[s+1]), .next_place(places[s+1]),
          .write_level(write[0] && write_address == s), .write_sram(write[1]),
          .write_address(write_address), .write_word(write_word));
    end
  endgenerate

  // Shift registers, as long as the walk.
  reg [WALK:0] valid;
  reg [WALK-1:0] writing;
  reg [WALK*WRITE-1:0] writes;

  always @(posedge clk) begin
    valid   <= {valid[WALK-1:0], key_valid};
    writing <= {writing[WALK-2:0], write[2]};
    writes  <= {writes[(WALK-1)*WRITE-1:0], write_address, write_word[HOP-1:0]};
    if (reset) {valid, writing} <= 0;
  end

  fib_ram #(.WIDTH(HOP), .DEPTH(DRAM_DEPTH)) dram (
      .clk(clk), .read(valid[WALK-1]), .read_address(places[LEVELS_DEPTH]), .word(hop),
      .write(writing[WALK-1]), .write_address(writes[WALK*WRITE-1-:32]), .write_word(writes[(WALK-1)*WRITE+:HOP]));

  assign hop_valid = valid[WALK];
endmodule
