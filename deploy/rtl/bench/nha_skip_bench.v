module nha_skip_bench;
  `include "table.vh"
  localparam STAGES = 2;
  `include "bench.vh"
  `include "write_port.vh"

  fib_nha_skip #(.WIDTH(WIDTH), .POINTER(POINTER), .HOP(HOP), .ARRAYS_DEPTH(ARRAYS_DEPTH)) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key(key), .hop_valid(hop_valid), .hop(found),
      .write(write[1:0]), .write_address(write_address), .write_word(write_word));

  assign key_ready = 1;
  assign reading = {engine.arrays.read, engine.segments.read};

  function integer memory(input [NAME-1:0] role);
    memory = role == "segments" ? 0 : 1;
  endfunction

  task load_table;
    begin
      load("segments", SEGMENTS_FILE, SEGMENTS_DEPTH);
      load("arrays", ARRAYS_FILE, ARRAYS_DEPTH);
    end
  endtask
endmodule
