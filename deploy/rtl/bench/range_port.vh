// Drives the command port of a range table. A bench sets STEPS and UNIT before this file.

localparam COLUMN = COLUMNS > 1 ? STEPS : 1;
localparam POOL_UNITS = POOL_DEPTH / COLUMNS;
localparam ALLOCATION = 0, LIMITS = 1, POOL = 2;

reg command_valid = 0;
reg [2:0] command = 0;
reg [COLUMN-1:0] column = 0;
reg [UNIT-1:0] first_unit = 0, last_unit = 0;
reg [$clog2(KEY+1)-1:0] length = 0;
reg [POOL_WIDTH-1:0] operand = 0;
wire [KEY-1:0] widened = key;
wire command_ready, entry_valid;
wire [POOL_WIDTH-1:0] entry;

task issue(input [2:0] code, input integer at, first, last, old_length, input [MAX_WIDTH-1:0] word);
  begin
    command = code;
    column = at;
    first_unit = first;
    last_unit = last;
    length = old_length;
    operand = word;
    command_valid = 1;
    while (!command_ready) tick;
    tick;
    command_valid = 0;
  end
endtask

function integer memory(input [NAME-1:0] role);
  memory = role == "allocation" ? ALLOCATION : role == "limits" ? LIMITS : POOL;
endfunction

// The pool's other units belong to other tables.
integer allocation;

task put(input integer number, input integer address, input [MAX_WIDTH-1:0] word);
  integer unit;
  begin
    unit = address % POOL_UNITS - allocation;
    if (number == ALLOCATION) allocation = word;
    else if (number == LIMITS) issue(NEWRANGE, address, 0, 0, 0, word);
    else if (unit >= 0 && unit < UNITS) issue(WRITE, address / POOL_UNITS, unit, unit, 0, word);
  end
endtask

`ifdef HITLESS
task run_command;
  integer fields, at, first, last, old_length;
  reg [NAME-1:0] name;
  reg [MAX_WIDTH-1:0] word;
  reg [3:0] code;
  begin
    fields = $fscanf(steps_file, "%s %h %h %h %h %h", name, at, first, last, old_length, word);
    case (name)
      "WRITE":     code = WRITE;
      "READ":      code = READ;
      "NEWRANGE":  code = NEWRANGE;
      "READCOL":   code = READCOL;
      "FORWARD":   code = FORWARD;
      "BACKWARD":  code = BACKWARD;
      "WRITECOL":  code = WRITECOL;
      "CHANGECOL": code = CHANGECOL;
      default:     code = NOTHING;
    endcase
    if (fields != 6 || code == NOTHING) $fatal(1, "the command %0s is malformed", name);
    // No patch needs READ. In a list made by hand, its word is the entry that it must return.
    issue(code, at, first, last, old_length, code == READ ? 0 : word);
    if (code == READ) begin
      repeat (STAGES - 2) tick;
      if (entry_valid !== 1 || entry !== word) $fatal(1, "READ gave %h, not %h", entry, word);
    end
  end
endtask
`endif
