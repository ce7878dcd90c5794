// The word frames of docs/schemes/frames.md, one lookup at a time: two clocks to find the first
// pointer, and three for each sub-trie.
module fib_frames #(
    parameter KEY_BITS       = 128,
    parameter WORD           = 128,  // bytes
    parameter POINTER        = 16,
    parameter CAM            = 32,
    parameter HOP            = 8,
    parameter FRAMES_DEPTH   = 1024,
    parameter HOSTS_DEPTH    = 4,
    parameter NODES_DEPTH    = 4,
    parameter PREFIXES_DEPTH = 4,
    parameter SHARE          = 0,    // 1 for share=on: a sub-trie in the word just read takes no read
    // Derived. A TCAM word may be the widest: it has up to 161 bits, as has a word of `hosts`.
    parameter WIDEST         = 8 * WORD > 161 ? 8 * WORD : 161
) (
    input                 clk,
    input                 reset,
    input                 key_valid,
    output                key_ready,
    input  [KEY_BITS-1:0] key,
    output                hop_valid,
    output [     HOP-1:0] hop,
    // Which of these bits are used depends on the parameters.
    // verilator lint_off UNUSEDSIGNAL
    input  [         4:0] write,          // from bit 0: frames, root, hosts, nodes, prefixes
    input  [  WIDEST-1:0] write_word,
    // verilator lint_on UNUSEDSIGNAL
    input  [        31:0] write_address
);
  localparam BITS = 8 * WORD, SLOT = 128, HEADER = 16;
  localparam BITMAP = BITS / 2;  // the tallest sub-trie's
  localparam INDEX = $clog2(BITMAP) + 1;
  localparam [2:0] IDLE = 0, ENTER = 1, FOLLOW = 2, COUNT = 3, SELECT = 4;

  reg [2:0] state;
  reg [KEY_BITS-1:0] rest;  // the bits of the key that are not used up, at the top
  reg [POINTER-1:0] pointer;
  reg [$clog2(BITS)-1:0] next_at;  // where in the frame the next pointer is

  wire [POINTER-1:0] first_pointer;
  generate
    if (CAM == 0) begin : without_cam
      reg [POINTER-1:0] root;
      always @(posedge clk) if (write[1]) root <= write_word[POINTER-1:0];
      assign first_pointer = root;
    end else begin : with_cam
      localparam [POINTER-1:0] NO_ROUTE = 1;
      wire search = key_valid && key_ready;
      wire is_host, is_node, is_prefix;
      wire [POINTER-1:0] host, node, prefix;
      fib_cam #(.KEY(KEY_BITS), .DATA(POINTER), .DEPTH(HOSTS_DEPTH)) hosts (
          .clk(clk), .search(search), .key(key), .hit(is_host), .data(host),
          .write(write[2]), .write_address(write_address), .write_word(write_word[KEY_BITS+POINTER:0]));
      fib_cam #(.KEY(CAM), .DATA(POINTER), .DEPTH(NODES_DEPTH)) nodes (
          .clk(clk), .search(search), .key(key[KEY_BITS-1-:CAM]), .hit(is_node), .data(node),
          .write(write[3]), .write_address(write_address), .write_word(write_word[CAM+POINTER:0]));
      fib_cam #(.KEY(CAM), .DATA(POINTER), .DEPTH(PREFIXES_DEPTH), .TERNARY(1)) prefixes (
          .clk(clk), .search(search), .key(key[KEY_BITS-1-:CAM]), .hit(is_prefix), .data(prefix),
          .write(write[4]), .write_address(write_address), .write_word(write_word[2*CAM+POINTER:0]));
      assign first_pointer = is_host ? host : is_node ? node : is_prefix ? prefix : NO_ROUTE;
    end
  endgenerate

  wire is_hop = pointer[0];
  wire [31:0] slot = {{33 - POINTER{1'b0}}, pointer[POINTER-1:1]};
  wire [BITS-1:0] frame;
  wire [31:0] frame_address = slot / (BITS / SLOT);
  reg [31:0] held_address;  // of the word that this lookup has read last
  wire is_held = SHARE != 0 && frame_address == held_address;
  always @(posedge clk) if (state != COUNT && state != SELECT) held_address <= state == FOLLOW ? frame_address : ~32'b0;

  fib_ram #(.WIDTH(BITS), .DEPTH(FRAMES_DEPTH)) frames (
      .clk(clk), .read(state == FOLLOW && !is_hop && !is_held), .read_address(frame_address), .word(frame),
      .write(write[0]), .write_address(write_address), .write_word(write_word[BITS-1:0]));

  // Only the low bits of these are needed.
  // verilator lint_off UNUSEDSIGNAL
  wire [31:0] start = slot % (BITS / SLOT) * SLOT;
  wire [BITS-1:0] subtrie = frame >> start;
  wire [3:0] height = subtrie[4:1];
  wire [4:0] used = {1'b0, height} + {2'b0, subtrie[7:5]};  // the skipped bits, then the edge's
  wire [31:0] taken = rest[KEY_BITS-1-:32] >> 6'd32 - {1'b0, used};
  wire [31:0] edges = 1 << height;
  wire has_failed = taken >> height != {24'b0, subtrie[15:8]};

  // The failure pointer follows all the others, so a failure counts the whole bitmap.
  wire [31:0] counted = has_failed ? edges : (taken & edges - 1) + 1;
  wire [31:0] ones;
  wire [31:0] at = start + HEADER + edges + (has_failed ? ones : ones - 1) * POINTER;
  wire [BITS-1:0] selected = frame >> next_at;
  // verilator lint_on UNUSEDSIGNAL
  fib_ones #(.WIDTH(BITMAP)) counter (.bits(subtrie[HEADER+:BITMAP]), .length(counted[INDEX-1:0]), .ones(ones));

  assign key_ready = state == IDLE;
  assign hop_valid = state == FOLLOW && is_hop;
  assign hop = pointer[1+:HOP];

  always @(posedge clk) begin
    case (state)
      IDLE:    if (key_valid) {state, rest} <= {ENTER, key << CAM};
      ENTER:   {state, pointer} <= {FOLLOW, first_pointer};
      FOLLOW:  state <= is_hop ? IDLE : COUNT;
      COUNT:   {state, next_at, rest} <= {SELECT, at[$clog2(BITS)-1:0], rest << used};
      default: {state, pointer} <= {FOLLOW, selected[POINTER-1:0]};
    endcase
    if (reset) state <= IDLE;
  end
endmodule
