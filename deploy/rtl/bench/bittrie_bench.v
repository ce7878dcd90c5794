module bittrie_bench;
  `include "table.vh"
  localparam STAGES = 1;
  `include "bench.vh"
  `include "write_port.vh"

  fib_bittrie #(
      .KEY_BITS(KEY_BITS), .DEGREE(DEGREE), .ROW(ROW), .SUM(SUM), .DIRECT(DIRECT), .HOP(HOP),
      .LEVELS_DEPTH(LEVELS_DEPTH), .SRAM_DEPTH(SRAM_DEPTH), .DRAM_DEPTH(DRAM_DEPTH)
  ) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key_ready(key_ready), .key(key),
      .hop_valid(hop_valid), .hop(found),
      .write(write[2:0]), .write_address(write_address), .write_word(write_word));

  assign reading = engine.sram.read || engine.dram.read;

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
