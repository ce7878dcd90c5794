// The registers of docs/registers.md, on AXI4-Lite. It takes one read and one write at a time.
//
// SLVERR answers a write that is not of a whole register, or is to one that cannot be written. While a
// command runs, it also answers every write, and a read of DATA.
module fib_core_registers #(
    parameter            BANKS  = 2,
    parameter [    31:0] ID     = 0,
    parameter [8*32-1:0] WIDTHS = 0,
    parameter [8*32-1:0] DEPTHS = 0
) (
    input             clk,
    input             reset,
    input             clear,    // the same, a clock later
    // verilator lint_off UNUSEDSIGNAL
    input      [11:0] awaddr,
    input      [11:0] araddr,
    // verilator lint_on UNUSEDSIGNAL
    input             awvalid,
    output            awready,
    input      [31:0] wdata,
    input      [ 3:0] wstrb,
    input             wvalid,
    output reg        wready,
    output reg [ 1:0] bresp,
    output reg        bvalid,
    input             bready,
    input             arvalid,
    output reg        arready,
    output reg [31:0] rdata,
    output reg [ 1:0] rresp,
    output reg        rvalid,
    input             rready,

    output reg             start,
    output     [      7:0] operation,
    output reg [     31:0] bank,
    output reg [     31:0] memory,
    output reg [     31:0] address,
    output reg [     31:0] count,
    input                  finished,
    input      [      1:0] error,
    input                  active_bank,
    input                  is_live,
    input      [ 4*32-1:0] counters,
    // The running command's use of DATA.
    input      [      8:0] fetch_address,
    output reg [     31:0] fetched,
    input                  store,
    input      [      8:0] store_address,
    input      [     31:0] stored
);
  localparam [1:0] OKAY = 0, SLVERR = 2;
  // Registers go by their offsets, divided by four.
  localparam [9:0] MAGIC = 'h00, VERSION = 'h01, BANK_COUNT = 'h02, MEMORIES = 'h03, ACTIVE = 'h04, FEATURES = 'h05,
      BANK = 'h08, MEMORY = 'h09, ADDRESS = 'h0a, COUNT = 'h0b, COMMAND = 'h0c, DONE = 'h0d, ERROR = 'h0e,
      COUNTERS = 'h10, IDENTITY = 'h14, SHAPES = 'h40;
  localparam [31:0] CAN_LOOK_UP = 1;

  reg [31:0] command, done;
  reg is_busy;
  assign operation = command[7:0];

  // ---- Writes: take, decode, store ----

  reg [31:0] value;
  reg [9:0] target;
  reg [4:0] names, sets;  // a bit for each register from BANK to COMMAND
  wire [9:0] named = awaddr[11:2];
  reg is_writing, is_decoding, is_whole, sets_data;
  wire may_write = is_decoding && is_whole && !is_busy;
  assign awready = wready;

  always @(posedge clk) begin
    wready <= awvalid && wvalid && !is_writing;
    if (awvalid && wvalid) is_writing <= 1;
    if (bvalid && bready) {is_writing, bvalid} <= 0;
    if (wready) {value, target, is_whole} <= {wdata, named, &wstrb};
    names <= {named == COMMAND, named == COUNT, named == ADDRESS, named == MEMORY, named == BANK};
    is_decoding <= wready;

    sets <= may_write ? names : 5'b0;
    sets_data <= may_write && target[9];
    if (is_decoding) {bvalid, bresp} <= {1'b1, may_write && (target[9] || names != 0) ? OKAY : SLVERR};

    if (sets[0]) bank <= value;
    if (sets[1]) memory <= value;
    if (sets[2]) address <= value;
    if (sets[3]) count <= value;
    if (sets[4]) {command, is_busy} <= {value, 1'b1};
    start <= sets[4];
    if (finished) {done, is_busy} <= {command, 1'b0};

    if (reset) {wready, is_writing, is_decoding, bvalid, sets, sets_data, start, is_busy} <= 0;
    if (clear) {bank, memory, address, count, command, done} <= 0;
  end

  // ---- Reads: take, choose within each group, choose the group ----

  reg [9:0] source;
  // verilator lint_off UNUSEDSIGNAL
  reg [7:0] is_offset;  // a bit for each place in a group of eight
  // verilator lint_on UNUSEDSIGNAL
  reg [3:1] is_at;  // the step that a read is at
  reg is_reading, was_busy, is_status, is_command, is_counter, is_shape, is_data;
  reg [31:0] of_status, of_command, of_counters, of_shapes;

  function [31:0] only(input condition, input [31:0] chosen);
    only = {32{condition}} & chosen;
  endfunction

  always @(posedge clk) begin
    arready <= arvalid && !is_reading;
    if (arvalid) is_reading <= 1;
    if (rvalid && rready) {is_reading, rvalid} <= 0;
    if (arready) {source, is_offset} <= {araddr[11:2], 8'b1 << araddr[4:2]};
    is_at <= {is_at[2:1], arready};
    if (is_at[1]) was_busy <= is_busy;

    of_status <= only(is_offset[MAGIC[2:0]], "FBIF") | only(is_offset[VERSION[2:0]], 1) |
        only(is_offset[BANK_COUNT[2:0]], BANKS) | only(is_offset[MEMORIES[2:0]], 8) |
        only(is_offset[ACTIVE[2:0]], is_live ? {31'b0, active_bank} : ~32'b0) |
        only(is_offset[FEATURES[2:0]], CAN_LOOK_UP);
    of_command <= only(is_offset[COMMAND[2:0]], command) | only(is_offset[DONE[2:0]], done) |
        only(is_offset[ERROR[2:0]], {30'b0, error});
    of_counters <= !source[2] ? counters[32*source[1:0]+:32] : source[2:0] == IDENTITY[2:0] ? ID : 0;
    of_shapes <= source[0] ? DEPTHS[32*source[3:1]+:32] : WIDTHS[32*source[3:1]+:32];

    {is_status, is_command} <= {source[9:3] == MAGIC[9:3], source[9:3] == BANK[9:3]};
    {is_counter, is_shape, is_data} <= {source[9:3] == COUNTERS[9:3], source[9:4] == SHAPES[9:4], source[9]};

    if (is_at[3]) begin
      {rvalid, rresp} <= {1'b1, is_data && was_busy ? SLVERR : OKAY};
      rdata <= only(is_status, of_status) | only(is_command, of_command) | only(is_counter, of_counters) |
          only(is_shape, of_shapes) | only(is_data, fetched);
    end

    if (reset) {arready, is_reading, is_at, rvalid} <= 0;
  end

  // ---- DATA ----

  // A command never fetches a register that it needs while it stores that.
  (* no_rw_check *) reg [31:0] data[0:511];
  reg [31:0] from_data;
  wire [8:0] written = is_busy ? store_address : target[8:0];
  wire [8:0] asked = is_busy ? fetch_address : source[8:0];

  always @(posedge clk) begin
    if (store || sets_data) data[written] <= is_busy ? stored : value;
    from_data <= data[asked];
    fetched   <= from_data;
  end
endmodule
