module nha_bench;
  `include "table.vh"
  localparam STAGES = 4;
  `include "bench.vh"
  `include "write_port.vh"

  fib_nha #(
      .HOP(HOP), .ARRAYS_DEPTH(ARRAYS_DEPTH), .DIRECTORY_DEPTH(DIRECTORY_DEPTH), .SIDE_DEPTH(SIDE_DEPTH)
  ) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key(key), .hop_valid(hop_valid), .hop(found),
      .write(write[3:0]), .write_address(write_address), .write_word(write_word));

  assign key_ready = 1;
  assign reading = {engine.side.read, engine.directory.read, engine.arrays.read, engine.segments.read};

  function integer memory(input [NAME-1:0] role);
    memory = role == "segments" ? 0 : role == "arrays" ? 1 : role == "directory" ? 2 : 3;
  endfunction

  task load_table;
    begin
      load("segments", SEGMENTS_FILE, SEGMENTS_DEPTH);
      load("arrays", ARRAYS_FILE, ARRAYS_DEPTH);
      load("directory", DIRECTORY_FILE, DIRECTORY_DEPTH);
      load("side", SIDE_FILE, SIDE_DEPTH);
    end
  endtask
endmodule
