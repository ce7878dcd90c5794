// The AXI4-Stream handshakes round an engine that cannot be stopped. A key is taken only if its answer
// is sure of a place in the queue, so back-pressure reaches no further than this module.
module fib_core_stream #(
    parameter USER   = 8,
    parameter ANSWER = 9,
    parameter PLACES = 7   // the queue has 2 ** PLACES. A key every clock takes 5 more than the engine's latency
) (
    input                   clk,
    input                   reset,
    input                   key_valid,
    output reg              key_ready,
    input      [  USER-1:0] key_user,
    input                   pause,         // no key is taken in the next clock
    input                   found_valid,   // once for each key that was taken, in order
    input      [ANSWER-1:0] found,
    output reg              answer_valid,
    input                   answer_ready,
    output reg [ANSWER-1:0] answer,
    output reg [  USER-1:0] answer_user,
    input                   mark,
    output                  is_past_mark   // every key that was taken before the last `mark` has left
);
  localparam DEPTH = 1 << PLACES;

  (* ram_style = "distributed" *) reg [USER-1:0] users[0:DEPTH-1];
  (* ram_style = "distributed" *) reg [ANSWER-1:0] answers[0:DEPTH-1];
  // The next place for a user field, for an answer, and to fetch both from.
  reg [PLACES-1:0] taken, answered, fetched;
  // These say the same as `fetched + 1` and `fetched != answered`, but early in the clock.
  reg [PLACES-1:0] after_fetched;
  reg has_answer;
  // The keys that have come and not left, and how many of those came before the mark.
  reg [PLACES-1:0] held, owed;

  wire takes = key_valid && key_ready;
  wire leaves = answer_valid && answer_ready;
  wire is_free = !answer_valid || answer_ready;

  assign is_past_mark = owed == 0;

  always @(posedge clk) begin
    users[taken] <= key_user;
    answers[answered] <= found;
    if (takes) taken <= taken + 1'b1;
    if (found_valid) answered <= answered + 1'b1;

    if (is_free) begin
      answer_valid <= has_answer;
      answer <= answers[fetched];
      answer_user <= users[fetched];
      if (has_answer) {fetched, after_fetched} <= {after_fetched, after_fetched + 1'b1};
    end
    has_answer <= found_valid || has_answer && (!is_free || after_fetched != answered);

    if (takes != leaves) held <= takes ? held + 1'b1 : held - 1'b1;
    // A key may be taken in this clock too, and one place always stays empty.
    key_ready <= !pause && held < DEPTH - 2;

    if (mark) owed <= leaves ? held - 1'b1 : held;
    else if (leaves && !is_past_mark) owed <= owed - 1'b1;

    if (reset) {key_ready, answer_valid, has_answer, taken, answered, fetched, held, owed} <= 0;
    if (reset) after_fetched <= 1;
  end

`ifdef FIB_PROVE_STREAM
  `include "stream_properties.vh"
`endif
endmodule
