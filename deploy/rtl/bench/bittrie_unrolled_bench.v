// `simulate` adds LEVEL_ROWS to the header, from the table's `levels` registers.
module bittrie_unrolled_bench;
  `include "table.vh"
  localparam STAGES = 2 * LEVELS_DEPTH + 1;
  `include "bench.vh"
  `include "write_port.vh"

  fib_bittrie_unrolled #(
      .KEY_BITS(KEY_BITS), .DEGREE(DEGREE), .ROW(ROW), .SUM(SUM), .DIRECT(DIRECT), .HOP(HOP),
      .LEVELS_DEPTH(LEVELS_DEPTH), .SRAM_DEPTH(SRAM_DEPTH), .DRAM_DEPTH(DRAM_DEPTH), .LEVEL_ROWS(LEVEL_ROWS)
  ) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key(key), .hop_valid(hop_valid), .hop(found),
      .write(write[2:0]), .write_address(write_address), .write_word(write_word));

  assign key_ready = 1;
  genvar s;
  generate
    for (s = 0; s < LEVELS_DEPTH; s = s + 1) assign reading[2*s+:2] = {1'b0, engine.levels[s].level.sram.read};
  endgenerate
  assign reading[STAGES-1] = engine.dram.read;

  function integer memory(input [NAME-1:0] role);
    memory = role == "levels" ? 0 : role == "sram" ? 1 : 2;
  endfunction

  task load_table;
    begin
      load("levels", LEVELS_FILE, LEVELS_DEPTH);
      load("sram", SRAM_FILE, SRAM_DEPTH);
      load("dram", DRAM_FILE, DRAM_DEPTH);
    end
  endtask
endmodule
