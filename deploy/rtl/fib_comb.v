// The index store of docs/schemes/comb.md, one lookup at a time: two sub-tables, and the comparison
// set between them.
//
// It tries each prefix length, longest first. Where both halves have an entry for it and their
// vectors share a port, their sorted lists pass the comparison set like a merge. It reads the very
// words that the library does, so its reads can be checked against the vectors.
module fib_comb #(
    parameter SPLIT               = "comb",  // or "halves"
    parameter VECTOR              = 128,
    parameter INDEX               = 13,
    parameter POINTER             = 16,
    parameter HOP                 = 7,
    parameter ALPHA_ENTRIES_DEPTH = 65536,
    parameter ALPHA_UNITS_DEPTH   = 1024,
    parameter BETA_ENTRIES_DEPTH  = 65536,
    parameter BETA_UNITS_DEPTH    = 1024,
    // Derived.
    parameter UNIT                = INDEX + HOP,
    parameter ENTRY               = 22 + 2 * POINTER + VECTOR,
    parameter WIDEST              = ENTRY > 5 * UNIT ? ENTRY : 5 * UNIT
) (
    input                   clk,
    input                   reset,
    input                   key_valid,
    output                  key_ready,
    input      [      31:0] key,
    output reg              hop_valid,
    output reg [   HOP-1:0] hop,
    input      [       3:0] write,          // from bit 0: alpha_entries, alpha_units, beta_entries, beta_units
    input      [      31:0] write_address,
    input      [WIDEST-1:0] write_word
);
  // verilator lint_off WIDTH
  localparam IS_COMB = SPLIT == "comb";
  // verilator lint_on WIDTH
  localparam [2:0] IDLE = 0, ENTER = 1, PAIR = 2, OPEN = 3, COMPARE = 4;

  function [15:0] every_other(input [31:0] bits);
    integer at;
    for (at = 0; at < 16; at = at + 1) every_other[at] = bits[2*at];
  endfunction

  reg [2:0] state;
  reg [5:0] length;  // of the prefix that is being tried
  wire [4:0] alpha_share = IS_COMB ? length[5:1] + {4'b0, length[0]} : length > 16 ? 5'd16 : length[4:0];
  wire [4:0] beta_share = length[4:0] - alpha_share;

  wire alpha_has_entry, beta_has_entry, alpha_is_seeking, beta_is_seeking, alpha_has_word, beta_has_word, is_match;
  wire [4:0] alpha_length, beta_length;
  wire [VECTOR-1:0] alpha_ports, beta_ports;
  wire [5*UNIT-1:0] alpha_word, beta_word;
  wire [HOP-1:0] port;

  // Finding a pair of entries.
  wire find = key_valid && key_ready;
  wire is_pairing = state == PAIR && alpha_has_entry;
  wire alpha_shortens = is_pairing && alpha_length > alpha_share;
  wire alpha_fits = is_pairing && alpha_length == alpha_share;
  wire beta_shortens = alpha_fits && beta_has_entry && beta_length > beta_share;
  wire opens = alpha_fits && beta_has_entry && beta_length == beta_share && (alpha_ports & beta_ports) != 0;

  // Comparing their lists. The word that ends lower gives way, until a list runs out.
  wire is_settled = !alpha_is_seeking && !beta_is_seeking;
  wire compares = state == COMPARE && is_settled && alpha_has_word && beta_has_word;
  wire is_alpha_lower = alpha_word[4*UNIT+:UNIT] < beta_word[4*UNIT+:UNIT];
  wire alpha_seeks = opens || compares && !is_match && is_alpha_lower;
  wire beta_seeks = state == OPEN && is_settled || compares && !is_match && !is_alpha_lower;

  wire is_found = compares && is_match;
  wire length_fails = is_pairing && !alpha_shortens && !beta_shortens && !opens
      || state == COMPARE && is_settled && !compares;
  wire is_unrouted = state == ENTER && !(alpha_has_entry && beta_has_entry) || state == PAIR && !alpha_has_entry
      || length_fails && length == 0;

  fib_comb_half #(
      .VECTOR(VECTOR), .POINTER(POINTER), .UNIT(UNIT), .ENTRIES_DEPTH(ALPHA_ENTRIES_DEPTH), .UNITS_DEPTH(ALPHA_UNITS_DEPTH)
  ) alpha (
      .clk(clk), .reset(reset), .find(find), .shorten(alpha_shortens), .half(IS_COMB ? every_other(key >> 1) : key[31:16]),
      .has_entry(alpha_has_entry), .length(alpha_length), .ports(alpha_ports),
      .rewind(opens), .seek(alpha_seeks), .unit(opens ? {UNIT{1'b0}} : beta_word[UNIT-1:0]),
      .is_seeking(alpha_is_seeking), .has_word(alpha_has_word), .word(alpha_word),
      .write(write[1:0]), .write_address(write_address), .write_word(write_word));
  fib_comb_half #(
      .VECTOR(VECTOR), .POINTER(POINTER), .UNIT(UNIT), .ENTRIES_DEPTH(BETA_ENTRIES_DEPTH), .UNITS_DEPTH(BETA_UNITS_DEPTH)
  ) beta (
      .clk(clk), .reset(reset), .find(find), .shorten(beta_shortens), .half(IS_COMB ? every_other(key) : key[15:0]),
      .has_entry(beta_has_entry), .length(beta_length), .ports(beta_ports),
      .rewind(opens), .seek(beta_seeks), .unit(alpha_word[UNIT-1:0]),
      .is_seeking(beta_is_seeking), .has_word(beta_has_word), .word(beta_word),
      .write(write[3:2]), .write_address(write_address), .write_word(write_word));
  fib_comb_compare #(.INDEX(INDEX), .HOP(HOP)) comparison_set (
      .alpha(alpha_word), .beta(beta_word), .is_match(is_match), .port(port));

  assign key_ready = state == IDLE;

  always @(posedge clk) begin
    hop_valid <= is_found || is_unrouted;
    hop <= is_found ? port : {HOP{1'b0}};
    if (find) state <= ENTER;
    else if (is_found || is_unrouted) state <= IDLE;
    else if (state == ENTER) {state, length} <= {PAIR, {1'b0, alpha_length} + {1'b0, beta_length}};
    else if (length_fails) {state, length} <= {PAIR, length - 6'd1};
    else if (opens) state <= OPEN;
    else if (beta_seeks) state <= COMPARE;
    if (reset) {state, hop_valid} <= {IDLE, 1'b0};
  end
endmodule
