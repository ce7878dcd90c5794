// The core with a register on every port, and only three pins, so that all of its paths are timed and none is a pin's.
module fib_core_pins (
    input  clk,
    input  serial_in,
    output serial_out
);
  localparam USER = 8;
  localparam INPUTS = 1 + (32 + USER + 2) + (128 + USER + 2) + 1 + (2 * 12 + 32 + 4 + 5);
  localparam OUTPUTS = 2 * (32 + USER + 2) + 34 + (32 + 2 * 2 + 5);

  reg [INPUTS-1:0] inputs;
  reg [OUTPUTS-1:0] outputs, folded;
  wire [OUTPUTS-1:0] results;

  always @(posedge clk) begin
    // The feedback keeps synthesis from merging this with the core's own shift registers.
    inputs  <= {inputs[INPUTS-2:0], serial_in} ^ {inputs[INPUTS-3:0], 2'b0};
    outputs <= results;
    folded  <= folded << 1 ^ outputs;
  end
  assign serial_out = folded[OUTPUTS-1];

  wire aresetn, ipv4_valid, ipv4_ready, ipv6_valid, ipv6_ready, hop_ready, awvalid, wvalid, bready, arvalid, rready;
  wire [USER-1:0] ipv4_user, ipv6_user;
  wire [31:0] ipv4_key, wdata;
  wire [127:0] ipv6_key;
  wire [11:0] awaddr, araddr;
  wire [3:0] wstrb;
  assign {ipv6_key, ipv6_user, ipv6_valid, ipv6_ready, ipv4_key, ipv4_user, ipv4_valid, ipv4_ready,
          aresetn, hop_ready, awaddr, awvalid, wdata, wstrb, wvalid, bready, araddr, arvalid, rready} = inputs;

  fib_core #(.USER(USER)) core (
      .aclk(clk), .aresetn(aresetn),
      .s_axil_awaddr(awaddr), .s_axil_awvalid(awvalid), .s_axil_wdata(wdata), .s_axil_wstrb(wstrb),
      .s_axil_wvalid(wvalid), .s_axil_bready(bready), .s_axil_araddr(araddr), .s_axil_arvalid(arvalid),
      .s_axil_rready(rready), .m_axis_hop_tready(hop_ready),
      .s_axis_ipv4_tdata(ipv4_key), .s_axis_ipv4_tuser(ipv4_user), .s_axis_ipv4_tvalid(ipv4_valid),
      .s_axis_ipv6_tdata(ipv6_key), .s_axis_ipv6_tuser(ipv6_user), .s_axis_ipv6_tvalid(ipv6_valid),
      .m_axis_ipv4_tready(ipv4_ready), .m_axis_ipv6_tready(ipv6_ready),

      .s_axil_rdata(results[0+:32]), .s_axil_rresp(results[32+:2]), .s_axil_bresp(results[34+:2]),
      .s_axil_awready(results[36]), .s_axil_wready(results[37]), .s_axil_bvalid(results[38]),
      .s_axil_arready(results[39]), .s_axil_rvalid(results[40]),
      .m_axis_hop_tdata(results[41+:32]), .m_axis_hop_tlast(results[73]), .m_axis_hop_tvalid(results[74]),
      .m_axis_ipv4_tdata(results[75+:32]), .m_axis_ipv4_tuser(results[107+:USER]),
      .m_axis_ipv4_tvalid(results[115]), .s_axis_ipv4_tready(results[116]),
      .m_axis_ipv6_tdata(results[117+:32]), .m_axis_ipv6_tuser(results[149+:USER]),
      .m_axis_ipv6_tvalid(results[157]), .s_axis_ipv6_tready(results[158]));
endmodule
