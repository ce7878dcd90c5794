"""Moves the flip-flops behind each block RAM of an ECP5 netlist into the RAM's own output register.

Yosys leaves that register unused, and without it a RAM takes most of a clock at 150 MHz.

Usage: pack_outputs.py NETLIST.json
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

Cell = dict[str, Any]


def is_plain_flip_flop(cell: Cell, pin: str) -> bool:
    """Whether it takes its input from this pin in every clock, with no enable and no reset."""
    connections = cell["connections"]
    is_always = "CE" not in connections and connections.get("LSR") == ["0"]
    return cell["type"] == "TRELLIS_FF" and pin == "DI" and is_always


def pack(cells: dict[str, Cell]) -> tuple[int, int]:
    """Returns how many ports have been packed, and how many are in use."""
    readers: dict[int | str, list[tuple[str, str]]] = defaultdict(list)
    for name, cell in cells.items():
        for pin, nets in cell["connections"].items():
            for net in nets if cell["port_directions"][pin] == "input" else []:
                readers[net].append((name, pin))

    packed = 0
    in_use = 0
    for ram in [cell for cell in cells.values() if cell["type"] == "DP16KD"]:
        # In its 36-bit mode, both halves of a word come out of the one port that reads.
        is_wide = int(ram["parameters"]["DATA_WIDTH_B"], 2) == 36
        for ports in ["AB"] if is_wide else ["A", "B"]:
            outputs = [nets for pin, nets in ram["connections"].items() if pin[:2] == "DO" and pin[2] in ports]
            used = [nets for nets in outputs if nets and readers[nets[0]]]
            in_use += bool(used)
            loads = [readers[nets[0]] for nets in used]
            if not used or not all(len(it) == 1 and is_plain_flip_flop(cells[it[0][0]], it[0][1]) for it in loads):
                continue
            for nets, [(flip_flop, _)] in zip(used, loads, strict=True):
                nets[:] = cells.pop(flip_flop)["connections"]["Q"]
            for port in ports:
                ram["parameters"][f"REGMODE_{port}"] = "OUTREG"
                ram["connections"][f"OCE{port}"] = ["1"]
            packed += 1
    return packed, in_use


if __name__ == "__main__":
    path = Path(sys.argv[1])
    netlist = json.loads(path.read_text())
    print(
        "{} of {} ports of block RAMs use their output registers".format(
            *pack(netlist["modules"]["fib_core_pins"]["cells"])
        )
    )
    path.write_text(json.dumps(netlist))
