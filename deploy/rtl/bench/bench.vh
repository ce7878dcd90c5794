// What the benches share: it loads an export, runs its vectors, and then applies its patches.
//
// A bench includes its table's header and sets STAGES before this file. After it come the engine,
// and these:
//
//   reading     bit s: a RAM is read for the lookup of s clocks ago. An engine that runs one
//               lookup at a time has STAGES = 1, or else READS_SIDE_BY_SIDE and a bit for each RAM
//   load_table  a task that calls `load` for each memory
//   memory      a function from a role's name to its number
//   put         a task that writes a word of the memory of that number
//
// Inputs change while the clock is low, and `always @(posedge clk)` below judges the outputs.

`ifndef PATIENCE
`define PATIENCE 1000  // clocks to wait for an answer
`endif
`ifdef READS_SIDE_BY_SIDE
localparam ONE_AT_A_TIME = 1;
`else
localparam ONE_AT_A_TIME = STAGES == 1;
`endif

localparam NAME = 8 * 96;  // bits of a file's or a role's name
localparam QUEUE = 1 << $clog2(STAGES + 4);
localparam MAX_KEPT = 1 << 12;  // vectors of one patch

reg clk = 0, reset = 1, key_valid = 0;
reg [KEY_BITS-1:0] key = 0;
wire key_ready, hop_valid;
wire [HOP-1:0] found, hop;  // the engine's answer, and that with the default route
wire [STAGES-1:0] reading;

// It stays 0 unless the table has such a register.
reg write_default = 0;
reg [HOP-1:0] default_word = 0;
wire default_ready;

fib_default #(.HOP(HOP)) default_route (
    .clk(clk), .reset(reset), .key_taken(key_valid && key_ready), .found_valid(hop_valid), .found(found),
    .hop(hop), .write(write_default), .write_ready(default_ready), .write_word(default_word));

// What the key on offer may give, and the reads that it should take; -1 if they are not known.
reg [HOP-1:0] old_hop, new_hop;
integer model_reads = -1;

// ---- Judging ----

reg [KEY_BITS-1:0] keys[0:QUEUE-1];
reg [HOP-1:0] old_hops[0:QUEUE-1], new_hops[0:QUEUE-1];
integer wanted_reads[0:QUEUE-1], reads[0:QUEUE-1], issued_at[0:QUEUE-1], issued_in[0:QUEUE-1];
integer cycle = 0, issued = 0, answered = 0, head, stage, reader;
integer worst_reads = 0, worst_latency = 0, ranges = 0, range_reads = 0, saw_old = 0, saw_new = 0;
reg [HOP-1:0] last_hop = 0;

always @(posedge clk) begin
  if (key_valid && key_ready) begin
    head = issued % QUEUE;
    keys[head] = key;
    old_hops[head] = old_hop;
    new_hops[head] = new_hop;
    wanted_reads[head] = model_reads;
    reads[head] = 0;
    issued_at[head] = cycle;
    issued_in[cycle%QUEUE] = head;
    issued = issued + 1;
  end
  if (model_reads >= 0)
    for (stage = 0; stage < STAGES; stage = stage + 1)
      if (reading[stage]) begin
        reader = ONE_AT_A_TIME ? head : issued_in[(cycle-stage)%QUEUE];
        reads[reader] = reads[reader] + 1;
      end
  if (!reset && hop_valid !== 0) judge(answered % QUEUE);
  if (answered != issued && cycle - issued_at[answered%QUEUE] > STAGES + `PATIENCE)
    $fatal(1, "key %h has no answer", keys[answered%QUEUE]);
  cycle = cycle + 1;
end

task judge(input integer at);
  begin
    if (answered == issued) $fatal(1, "an answer came without a lookup");
    if (hop !== old_hops[at] && hop !== new_hops[at])
      $fatal(1, "key %h gave hop %h, not %h or %h", keys[at], hop, old_hops[at], new_hops[at]);
    if (wanted_reads[at] >= 0 && reads[at] != wanted_reads[at])
      $fatal(1, "key %h took %0d reads, not %0d", keys[at], reads[at], wanted_reads[at]);
    if (reads[at] > worst_reads) worst_reads = reads[at];
    if (cycle - issued_at[at] > worst_latency) worst_latency = cycle - issued_at[at];
    // As in `fibforge inspect`, the mean is over the first key of each routed range.
    if (hop != last_hop && hop != 0) begin
      ranges = ranges + 1;
      range_reads = range_reads + reads[at];
    end
    if (hop != new_hops[at]) saw_old = saw_old + 1;
    if (hop != old_hops[at]) saw_new = saw_new + 1;
    last_hop = hop;
    answered = answered + 1;
  end
endtask

// ---- Driving ----

reg [KEY_BITS-1:0] patch_keys[0:MAX_KEPT-1];
reg [HOP-1:0] patch_old[0:MAX_KEPT-1], patch_new[0:MAX_KEPT-1];
integer patch_vectors = 0, turn = 0;
reg was_taken;

// One clock. During a patch, its vectors are on offer in turn, whatever else goes on.
task tick;
  begin
    if (patch_vectors > 0) begin
      turn = turn % patch_vectors;
      {key_valid, key, old_hop, new_hop} = {1'b1, patch_keys[turn], patch_old[turn], patch_new[turn]};
    end
    #1 was_taken = key_valid && key_ready;
    clk = 1;
    #1 clk = 0;
    if (was_taken) turn = turn + 1;
  end
endtask

task look_up;
  begin
    key_valid = 1;
    was_taken = 0;
    while (!was_taken) tick;
    key_valid = 0;
  end
endtask

task drain;
  while (answered != issued) tick;
endtask

reg [MAX_WIDTH-1:0] contents[0:MAX_DEPTH-1];

task put_default(input [HOP-1:0] word);
  begin
    while (!default_ready) tick;
    {write_default, default_word} = {1'b1, word};
    tick;
    write_default = 0;
  end
endtask

task load(input [NAME-1:0] role, input [NAME-1:0] file, input integer depth);
  integer number, address;
  begin
    $readmemh(file, contents, 0, depth - 1);
    number = memory(role);
    for (address = 0; address < depth; address = address + 1) put(number, address, contents[address]);
  end
endtask

function integer open(input [NAME-1:0] name);
  begin
    open = $fopen(name, "r");
    if (open == 0) $fatal(1, "cannot open %0s", name);
  end
endfunction

task run_vectors(input [NAME-1:0] name, input integer count);
  integer file, fields, read_count;
  reg [KEY_BITS-1:0] read_key;
  reg [HOP-1:0] read_hop;
  reg [NAME-1:0] comment;
  begin
    file = open(name);
    repeat (count) begin
      fields = $fscanf(file, "%h %h %h // %s", read_key, read_hop, read_count, comment);
      if (fields != 4) $fatal(1, "%0s does not have its %0d vectors", name, count);
      {key, old_hop, new_hop, model_reads} = {read_key, read_hop, read_hop, read_count};
      look_up;
    end
    drain;
    model_reads = -1;
    $fclose(file);
  end
endtask

`ifdef HITLESS
`include "patches.vh"
`endif

task load_default;
  begin
`ifdef WITH_DEFAULT
    $readmemh(DEFAULT_FILE, contents, 0, 0);
    put_default(contents[0]);
`endif
  end
endtask

task report_load(input integer cycles);
  begin
    $display("table     %0s, as %0s", TABLE, SCHEME);
    $display("loaded    in %0d cycles", cycles);
  end
endtask

task report_vectors(input integer cycles);
  begin
    $display("vectors   %0d in %0d cycles", answered, cycles);
    $display("latency   %0d cycles at worst", worst_latency);
    $display("accesses  %0d at worst, %0.6f on average", worst_reads, 1.0 * range_reads / (ranges > 0 ? ranges : 1));
  end
endtask

integer started;

// Two tables on one engine have to wait for each other, so range_lane.vh has its own order of events.
`ifndef TWO_TABLES
initial begin
  tick;
  reset   = 0;
  started = cycle;
  load_table;
  report_load(cycle - started);
  load_default;
  repeat (STAGES) tick;
  started = cycle;
  run_vectors(VECTORS_FILE, VECTORS);
  report_vectors(cycle - started);
`ifdef HITLESS
  run_patches;
`endif
  $display("passed");
  $finish;
end
`endif
