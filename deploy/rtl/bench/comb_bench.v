// The halves read side by side, and one lookup may go through long lists at each of 33 lengths.
`define READS_SIDE_BY_SIDE
`define PATIENCE (1000 + 66 * (ALPHA_UNITS_DEPTH + BETA_UNITS_DEPTH))

module comb_bench;
  `include "table.vh"
  localparam STAGES = 4;
  `include "bench.vh"
  `include "write_port.vh"

  fib_comb #(
      .SPLIT(SPLIT), .VECTOR(VECTOR), .INDEX(INDEX), .POINTER(POINTER), .HOP(HOP),
      .ALPHA_ENTRIES_DEPTH(ALPHA_ENTRIES_DEPTH), .ALPHA_UNITS_DEPTH(ALPHA_UNITS_DEPTH),
      .BETA_ENTRIES_DEPTH(BETA_ENTRIES_DEPTH), .BETA_UNITS_DEPTH(BETA_UNITS_DEPTH)
  ) engine (
      .clk(clk), .reset(reset), .key_valid(key_valid), .key_ready(key_ready), .key(key),
      .hop_valid(hop_valid), .hop(found),
      .write(write[3:0]), .write_address(write_address), .write_word(write_word));

  assign reading = {engine.beta.units.read, engine.beta.entries.read, engine.alpha.units.read, engine.alpha.entries.read};

  function integer memory(input [NAME-1:0] role);
    memory = role == "alpha_entries" ? 0 : role == "alpha_units" ? 1 : role == "beta_entries" ? 2 : 3;
  endfunction

  task load_table;
    begin
      load("alpha_entries", ALPHA_ENTRIES_FILE, ALPHA_ENTRIES_DEPTH);
      load("alpha_units", ALPHA_UNITS_FILE, ALPHA_UNITS_DEPTH);
      load("beta_entries", BETA_ENTRIES_FILE, BETA_ENTRIES_DEPTH);
      load("beta_units", BETA_UNITS_FILE, BETA_UNITS_DEPTH);
    end
  endtask
endmodule
