// Applies an export's patches with a lookup on offer in every clock. Part of bench.vh.
//
// Odd patches pause after each step while their vectors pass, which tries every state in between.
// Even patches go at full speed, which tries steps and lookups back to back.

localparam LONGEST_PAUSE = 256;

integer steps_file, vectors_file, steps = 0;

// The next line of the vectors; its patch is 0 at the end of the file.
integer ahead_patch;
reg [KEY_BITS-1:0] ahead_key;
reg [HOP-1:0] ahead_old, ahead_new;

task read_ahead;
  integer fields;
  reg [NAME-1:0] comment;
  begin
    fields = $fscanf(vectors_file, "%h %h %h %h // %s", ahead_patch, ahead_key, ahead_old, ahead_new, comment);
    if (fields != 5) ahead_patch = 0;
  end
endtask

task take_vectors(input integer patch);
  begin
    patch_vectors = 0;
    while (ahead_patch == patch) begin
      if (patch_vectors == MAX_KEPT) $fatal(1, "patch %0d has too many vectors", patch);
      patch_keys[patch_vectors] = ahead_key;
      patch_old[patch_vectors] = ahead_old;
      patch_new[patch_vectors] = ahead_new;
      patch_vectors = patch_vectors + 1;
      read_ahead;
    end
  end
endtask

// Once a patch is in, only the new hops will do.
task check_new_hops;
  integer count, at;
  begin
    {count, patch_vectors, key_valid} = {patch_vectors, 32'd0, 1'b0};
    for (at = 0; at < count; at = at + 1) begin
      {key, old_hop, new_hop} = {patch_keys[at], patch_new[at], patch_new[at]};
      look_up;
    end
  end
endtask

task run_patches;
  integer patch, fields, address, pause, lookups;
  reg [NAME-1:0] step, role;
  reg [MAX_WIDTH-1:0] word;
  begin
    steps_file = open(PATCHES_FILE);
    vectors_file = open(PATCH_VECTORS_FILE);
    read_ahead;
    {patch, lookups} = {32'd0, answered};
    while ($fscanf(steps_file, "%s", step) == 1) begin
      if (step == "patch") begin
        check_new_hops;
        fields = $fscanf(steps_file, "%h", patch);
        take_vectors(patch);
      end else if (step == "write" || step == "command") begin
        if (step == "write") begin
          fields = $fscanf(steps_file, "%s %h %h", role, address, word);
          if (fields != 3) $fatal(1, "patch %0d has a malformed write", patch);
          if (role == "default") put_default(word);
          else put(memory(role), address, word);
        end else run_command;
        steps = steps + 1;
        pause = patch % 2 == 0 ? steps % 3 / 2 : patch_vectors < LONGEST_PAUSE ? patch_vectors : LONGEST_PAUSE;
        repeat (pause) tick;
      end else if (step == "hop" || step == "fence") begin
        // The engines hold no hop table, and keep writes in order with lookups, which is a fence.
        while ($fgetc(steps_file) != "\n" && !$feof(steps_file));
      end else $fatal(1, "patch %0d has an unknown step, %0s", patch, step);
    end
    check_new_hops;
    drain;
    if (patch != PATCHES || ahead_patch != 0) $fatal(1, "the files do not hold %0d patches", PATCHES);
    $display("patches   %0d of %0d steps, among %0d lookups", patch, steps, answered - lookups);
    $display("changing  %0d lookups gave the old hop, %0d the new", saw_old, saw_new);
    repeat (STAGES) tick;
    run_vectors(FINAL_VECTORS_FILE, FINAL_VECTORS);
    $display("then      %0d vectors", FINAL_VECTORS);
  end
endtask
