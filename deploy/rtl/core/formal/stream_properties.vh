// What fib_core_stream promises, for any source, any sink, and any engine that answers in order. It is included there.

reg was_reset = 0, has_past = 0;
always @(posedge clk) {was_reset, has_past} <= {reset, 1'b1};
always @* if (!has_past) assume (reset);

// Counts of what has crossed each port. They wrap well above the queue's size.
reg [PLACES+1:0] keys_in, found_in, answers_out, marked;
wire [PLACES+1:0] in_engine = keys_in - found_in, waiting = found_in - answers_out, inside_all = keys_in - answers_out;
wire [PLACES+1:0] before_mark = marked - answers_out;
reg has_marked_keys;

// One key, which may be any, is followed through.
(* anyconst *) reg [PLACES+1:0] followed;
reg [USER-1:0] its_user;
reg [ANSWER-1:0] its_answer;
wire [PLACES+1:0] ahead = followed - answers_out;

always @(posedge clk) begin
  keys_in <= keys_in + takes;
  found_in <= found_in + found_valid;
  answers_out <= answers_out + leaves;
  if (takes && keys_in == followed) its_user <= key_user;
  if (found_valid && found_in == followed) its_answer <= found;
  if (mark) marked <= keys_in;
  if (mark) has_marked_keys <= keys_in != answers_out + leaves;
  else if (leaves && before_mark == 1) has_marked_keys <= 0;
  if (reset) {keys_in, found_in, answers_out, marked, has_marked_keys} <= 0;
end

always @* if (has_past && in_engine == 0) assume (!found_valid);

always @(posedge clk)
  if (has_past) begin
    // An answer that is on offer stays, unchanged, until it is taken. None is on offer after a reset.
    if (was_reset) assert (!answer_valid);
    else if ($past(answer_valid && !answer_ready)) assert (answer_valid && $stable(answer) && $stable(answer_user));

    // Each answer is that of the next key, with that key's user field. So none is lost, doubled or out of order.
    if (answer_valid) assert (waiting != 0);
    if (answer_valid && ahead == 0) assert (answer == its_answer && answer_user == its_user);

    // Nothing waits without cause, and an answer does not wait for the sink's readiness.
    if (!was_reset && $past(waiting > leaves)) assert (answer_valid);
    if (!was_reset) assert (key_ready == $past(!pause && inside_all < DEPTH - 2));

    // A fence ends just when the keys before it have left.
    assert (is_past_mark == !has_marked_keys);

    // The rest ties the counts to the module's own state, so that induction goes through.
    assert (inside_all < DEPTH && waiting <= inside_all && held == inside_all);
    if (key_ready) assert (held < DEPTH - 1);
    assert (taken == keys_in[PLACES-1:0] && answered == found_in[PLACES-1:0]);
    assert (fetched == ((answers_out + answer_valid) & DEPTH - 1));
    assert (has_answer == (fetched != answered) && after_fetched == (fetched + 1 & DEPTH - 1));
    if (has_marked_keys) assert (owed == before_mark && owed <= held);
    if (ahead >= answer_valid && ahead < inside_all) assert (users[followed[PLACES-1:0]] == its_user);
    if (ahead >= answer_valid && ahead < waiting) assert (answers[followed[PLACES-1:0]] == its_answer);

    // The assumptions leave room for a full queue, and for the key that is followed.
    cover (held == DEPTH - 1);
    cover (leaves && ahead == 0 && followed == 3);
  end
