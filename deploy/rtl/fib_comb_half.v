// A sub-table of fib_comb. It holds one entry that matches its half of the key, and one word of that
// entry's list.
module fib_comb_half #(
    parameter VECTOR        = 128,
    parameter POINTER       = 16,
    parameter UNIT          = 20,
    parameter ENTRIES_DEPTH = 65536,
    parameter UNITS_DEPTH   = 1024,
    // Derived.
    parameter ENTRY         = 22 + 2 * POINTER + VECTOR,
    parameter WIDEST        = ENTRY > 5 * UNIT ? ENTRY : 5 * UNIT
) (
    input                   clk,
    input                   reset,
    // The entry. Each of these two takes a clock.
    input                   find,           // the longest that matches `half`
    input                   shorten,        // the next shorter one
    input      [      15:0] half,
    output                  has_entry,
    output     [       4:0] length,
    output     [VECTOR-1:0] ports,
    // Its list. A seek takes a clock for each word that it reads, and one more.
    input                   rewind,         // to before the first word
    input                   seek,           // the first later word that ends at or above `unit`
    input      [  UNIT-1:0] unit,
    output reg              is_seeking,
    output reg              has_word,
    output reg [5*UNIT-1:0] word,
    input      [       1:0] write,          // from bit 0: entries, units
    input      [      31:0] write_address,
    input      [WIDEST-1:0] write_word
);
  wire [16:0] parent;
  wire [POINTER-1:0] first, count;
  reg is_past_shortest;

  fib_ram #(.WIDTH(ENTRY), .DEPTH(ENTRIES_DEPTH)) entries (
      .clk(clk), .read(find || shorten && parent != 0), .read_address(find ? {16'b0, half} : {15'b0, parent}),
      .word({ports, count, first, parent, length}),
      .write(write[0]), .write_address(write_address), .write_word(write_word[ENTRY-1:0]));

  always @(posedge clk) if (find || shorten) is_past_shortest <= shorten && parent == 0;
  assign has_entry = !is_past_shortest && count != 0;

  // A seek goes ahead by doubling steps until a word reaches the unit, and then back by halves. It
  // started at `origin`, has the words from `low` to before `high` still to try, and last read `tried`.
  reg [31:0] origin, low, high, tried;
  reg [UNIT-1:0] wanted;
  wire [5*UNIT-1:0] read_word;

  wire [31:0] list_start = {{32 - POINTER{1'b0}}, first}, list_end = list_start + {{32 - POINTER{1'b0}}, count};
  wire [31:0] next_origin = rewind ? list_start : origin;
  wire reaches = is_seeking && read_word[4*UNIT+:UNIT] >= wanted;
  wire next_has_word = !seek && (has_word || reaches);
  wire [31:0] next_low = seek ? next_origin : reaches ? low : tried + 1;
  wire [31:0] next_high = seek ? list_end : reaches ? tried : high;
  wire [31:0] ahead = seek || tried == origin ? next_low : tried + (tried - origin);
  wire [31:0] address = next_has_word ? next_low + next_high >> 1 : ahead < next_high ? ahead : next_high - 1;
  wire is_active = seek || is_seeking, reads = is_active && next_low < next_high;

  fib_ram #(.WIDTH(5 * UNIT), .DEPTH(UNITS_DEPTH)) units (
      .clk(clk), .read(reads), .read_address(address), .word(read_word),
      .write(write[1]), .write_address(write_address), .write_word(write_word[5*UNIT-1:0]));

  always @(posedge clk) begin
    if (seek) wanted <= unit;
    if (reaches) word <= read_word;
    if (is_active) {low, high, tried, has_word} <= {next_low, next_high, address, next_has_word};
    origin <= is_active && !reads ? next_high + 1 : next_origin;
    is_seeking <= reads && !reset;
  end
endmodule
