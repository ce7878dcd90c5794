// A dual-stack lookup core: a key every clock in each family, on AXI4-Stream, programmed over AXI4-Lite.
// docs/core.md describes it, and `../parameters` gives its parameters for a profile.
module fib_core #(
    parameter        IPV4_COLUMNS = 2048,  // a power of two, from 2
    parameter        IPV4_UNITS   = 8,
    parameter        IPV4_HOP     = 8,
    parameter        IPV6_COLUMNS = 512,
    parameter        IPV6_UNITS   = 7,
    parameter        IPV6_HOP     = 8,
    parameter        BANKS        = 2,
    parameter        RAM_LATENCY  = 2,     // clocks from a RAM's address to its word, from 1
    parameter        USER         = 8,     // bits of tuser
    parameter [31:0] ID           = 0      // yours, for the register IDENTITY
) (
    input             aclk,
    input             aresetn,

    input  [    31:0] s_axis_ipv4_tdata,
    input  [USER-1:0] s_axis_ipv4_tuser,
    input             s_axis_ipv4_tvalid,
    output            s_axis_ipv4_tready,
    output [    31:0] m_axis_ipv4_tdata,
    output [USER-1:0] m_axis_ipv4_tuser,
    output            m_axis_ipv4_tvalid,
    input             m_axis_ipv4_tready,

    input  [   127:0] s_axis_ipv6_tdata,
    input  [USER-1:0] s_axis_ipv6_tuser,
    input             s_axis_ipv6_tvalid,
    output            s_axis_ipv6_tready,
    output [    31:0] m_axis_ipv6_tdata,
    output [USER-1:0] m_axis_ipv6_tuser,
    output            m_axis_ipv6_tvalid,
    input             m_axis_ipv6_tready,

    output [    31:0] m_axis_hop_tdata,
    output            m_axis_hop_tlast,
    output            m_axis_hop_tvalid,
    input             m_axis_hop_tready,

    input  [    11:0] s_axil_awaddr,
    input             s_axil_awvalid,
    output            s_axil_awready,
    input  [    31:0] s_axil_wdata,
    input  [     3:0] s_axil_wstrb,
    input             s_axil_wvalid,
    output            s_axil_wready,
    output [     1:0] s_axil_bresp,
    output            s_axil_bvalid,
    input             s_axil_bready,
    input  [    11:0] s_axil_araddr,
    input             s_axil_arvalid,
    output            s_axil_arready,
    output [    31:0] s_axil_rdata,
    output [     1:0] s_axil_rresp,
    output            s_axil_rvalid,
    input             s_axil_rready
);
  // A value for each memory: allocation, default, limits and pool, of IPv4 and then of IPv6.
  function [8*32-1:0] for_each(input [31:0] m0, m1, m2, m3, m4, m5, m6, m7);
    for_each = {m7, m6, m5, m4, m3, m2, m1, m0};
  endfunction

  function integer larger(input integer one, other);
    larger = one > other ? one : other;
  endfunction

  localparam IPV4_WORD = 32 + 6 + IPV4_HOP, IPV6_WORD = 128 + 8 + IPV6_HOP, WIDEST = IPV6_WORD;
  localparam ROW = $clog2(larger(IPV4_COLUMNS, IPV6_COLUMNS)), UNIT = $clog2(larger(2, larger(IPV4_UNITS, IPV6_UNITS)));
  localparam [8*32-1:0] WIDTHS = for_each(32, IPV4_HOP, 32, IPV4_WORD, 32, IPV6_HOP, 128, IPV6_WORD);
  localparam [8*32-1:0] DEPTHS = for_each(
      1, 1, IPV4_COLUMNS, IPV4_COLUMNS * IPV4_UNITS, 1, 1, IPV6_COLUMNS, IPV6_COLUMNS * IPV6_UNITS);
  localparam [8*32-1:0] UNITS = for_each(1, 1, 1, IPV4_UNITS, 1, 1, 1, IPV6_UNITS);

  wire [31:0] bank, memory, address, count, fetched, stored;
  wire [8:0] fetch_address, store_address;
  wire [7:0] operation;
  wire [1:0] error, write, read, probe, replies_valid, are_past_mark;
  wire [ROW-1:0] row;
  wire [UNIT-1:0] unit;
  wire [WIDEST-1:0] word, ipv4_reply, ipv6_reply;
  wire [4*32-1:0] counters;
  wire start, finished, store, active_bank, is_live, mark;

  // No pipeline has a reset of its own. Instead, the reset lasts until all have run empty.
  localparam LONGEST = (ROW + 1) * (RAM_LATENCY + 3) + (1 << UNIT) + ROW + UNIT + 32, TIMER = $clog2(LONGEST);
  reg [TIMER:0] since_reset;
  reg reset;
  // Wide registers are cleared a little later, each group by a flip-flop that can lie near it.
  reg [2:0] clears;

  always @(posedge aclk) begin
    since_reset <= !aresetn ? {TIMER + 1{1'b0}} : since_reset + {{TIMER{1'b0}}, !since_reset[TIMER]};
    reset <= !aresetn || !since_reset[TIMER];
    clears <= {clears[1:0], reset};
  end

  // The families lie far apart, so their replies take a clock to meet.
  reg reply_valid, is_past_mark;
  reg [WIDEST-1:0] reply_word;
  reg [4*32-1:0] counted;

  always @(posedge aclk) begin
    reply_valid <= replies_valid != 0;
    reply_word <= ipv4_reply | ipv6_reply;
    is_past_mark <= &are_past_mark;
    counted <= counters;
  end

  fib_core_registers #(.BANKS(BANKS), .ID(ID), .WIDTHS(WIDTHS), .DEPTHS(DEPTHS)) registers (
      .clk(aclk), .reset(reset), .clear(clears[0]),
      .awaddr(s_axil_awaddr), .awvalid(s_axil_awvalid), .awready(s_axil_awready),
      .wdata(s_axil_wdata), .wstrb(s_axil_wstrb), .wvalid(s_axil_wvalid), .wready(s_axil_wready),
      .bresp(s_axil_bresp), .bvalid(s_axil_bvalid), .bready(s_axil_bready),
      .araddr(s_axil_araddr), .arvalid(s_axil_arvalid), .arready(s_axil_arready),
      .rdata(s_axil_rdata), .rresp(s_axil_rresp), .rvalid(s_axil_rvalid), .rready(s_axil_rready),
      .start(start), .operation(operation), .bank(bank), .memory(memory), .address(address), .count(count),
      .finished(finished), .error(error), .active_bank(active_bank), .is_live(is_live), .counters(counted),
      .fetch_address(fetch_address), .fetched(fetched), .store(store), .store_address(store_address), .stored(stored));

  fib_core_commands #(
      .BANKS(BANKS), .ROW(ROW), .UNIT(UNIT), .WIDEST(WIDEST), .WIDTHS(WIDTHS), .DEPTHS(DEPTHS), .UNITS(UNITS)
  ) commands (
      .clk(aclk), .reset(reset),
      .start(start), .operation(operation), .bank(bank), .memory(memory), .address(address), .count(count),
      .finished(finished), .error(error), .active_bank(active_bank), .is_live(is_live),
      .fetch_address(fetch_address), .fetched(fetched), .store(store), .store_address(store_address), .stored(stored),
      .write(write), .read(read), .probe(probe), .access_row(row), .access_unit(unit), .access_word(word),
      .reply_valid(reply_valid), .reply_word(reply_word), .mark(mark), .is_past_mark(is_past_mark),
      .hop_valid(m_axis_hop_tvalid), .hop_ready(m_axis_hop_tready), .hop_data(m_axis_hop_tdata),
      .hop_last(m_axis_hop_tlast));

  fib_core_family #(
      .KEY(32), .HOP(IPV4_HOP), .COLUMNS(IPV4_COLUMNS), .UNITS(IPV4_UNITS), .BANKS(BANKS), .RAM_LATENCY(RAM_LATENCY),
      .USER(USER), .ROW(ROW), .UNIT(UNIT), .WIDEST(WIDEST)
  ) ipv4 (
      .clk(aclk), .reset(reset),
      .key_valid(s_axis_ipv4_tvalid), .key_ready(s_axis_ipv4_tready), .key(s_axis_ipv4_tdata), .key_user(s_axis_ipv4_tuser),
      .answer_valid(m_axis_ipv4_tvalid), .answer_ready(m_axis_ipv4_tready), .answer(m_axis_ipv4_tdata),
      .answer_user(m_axis_ipv4_tuser), .active_bank(active_bank), .is_live(is_live),
      .write(write[0]), .read(read[0]), .probe(probe[0]), .access_role(memory[1:0]), .access_bank(bank[0]),
      .access_row(row), .access_unit(unit), .access_word(word), .reply_valid(replies_valid[0]), .reply_word(ipv4_reply),
      .mark(mark), .is_past_mark(are_past_mark[0]), .clear(clears[1]),
      .lookups(counters[0+:32]), .unrouted(counters[32+:32]));

  fib_core_family #(
      .KEY(128), .HOP(IPV6_HOP), .COLUMNS(IPV6_COLUMNS), .UNITS(IPV6_UNITS), .BANKS(BANKS), .RAM_LATENCY(RAM_LATENCY),
      .USER(USER), .ROW(ROW), .UNIT(UNIT), .WIDEST(WIDEST)
  ) ipv6 (
      .clk(aclk), .reset(reset),
      .key_valid(s_axis_ipv6_tvalid), .key_ready(s_axis_ipv6_tready), .key(s_axis_ipv6_tdata), .key_user(s_axis_ipv6_tuser),
      .answer_valid(m_axis_ipv6_tvalid), .answer_ready(m_axis_ipv6_tready), .answer(m_axis_ipv6_tdata),
      .answer_user(m_axis_ipv6_tuser), .active_bank(active_bank), .is_live(is_live),
      .write(write[1]), .read(read[1]), .probe(probe[1]), .access_role(memory[1:0]), .access_bank(bank[0]),
      .access_row(row), .access_unit(unit), .access_word(word), .reply_valid(replies_valid[1]), .reply_word(ipv6_reply),
      .mark(mark), .is_past_mark(are_past_mark[1]), .clear(clears[2]),
      .lookups(counters[64+:32]), .unrouted(counters[96+:32]));
endmodule
