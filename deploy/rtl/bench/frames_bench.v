module frames_bench;
  `include "table.vh"
  localparam STAGES = 1;
  `include "bench.vh"
  `include "write_port.vh"

  localparam WIDEST = 8 * WORD > 161 ? 8 * WORD : 161;
  wire [WIDEST-1:0] widened = write_word;

  fib_frames #(
`ifdef WITH_CAM
      .HOSTS_DEPTH(HOSTS_DEPTH), .NODES_DEPTH(NODES_DEPTH), .PREFIXES_DEPTH(PREFIXES_DEPTH),
`endif
`ifdef WITH_SHARE
      .SHARE(1),
`endif
      .KEY_BITS(KEY_BITS), .WORD(WORD), .POINTER(POINTER), .CAM(CAM), .HOP(HOP), .FRAMES_DEPTH(FRAMES_DEPTH)
  ) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key_ready(key_ready), .key(key),
      .hop_valid(hop_valid), .hop(found),
      .write(write), .write_address(write_address), .write_word(widened));

  assign reading = engine.frames.read;

  function integer memory(input [NAME-1:0] role);
    memory = role == "frames" ? 0 : role == "root" ? 1 : role == "hosts" ? 2 : role == "nodes" ? 3 : 4;
  endfunction

  task load_table;
    begin
      load("frames", FRAMES_FILE, FRAMES_DEPTH);
`ifdef WITH_CAM
      load("hosts", HOSTS_FILE, HOSTS_DEPTH);
      load("nodes", NODES_FILE, NODES_DEPTH);
      load("prefixes", PREFIXES_FILE, PREFIXES_DEPTH);
`else
      load("root", ROOT_FILE, ROOT_DEPTH);
`endif
    end
  endtask
endmodule
