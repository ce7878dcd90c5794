"""Gives each block RAM of the core's netlist a site on an ECP5-85F, in the order of the pipelines.

Left to itself, nextpnr scatters the RAMs of a full device, and then finds no wires between them.
The sites are taken row by row, to and fro, so each family's pipeline ends near where it begins.

Usage: floorplan.py NETLIST.json
"""

import json
import re
import sys
from pathlib import Path

ROWS = [22, 46, 70, 82]
# The first column of each group of four RAMs.
GROUPS = [*range(4, 59, 9), *range(69, 115, 9)]
# The registers lie between the two families.
PARTS = [r"ipv6.*steps", r"ipv6.*units", r"registers|ipv6", r"ipv4.*steps", r"ipv4"]


def sites() -> list[str]:
    found = []
    for turn, y in enumerate(ROWS):
        row = [f"X{x + 2 * number}/Y{y}/EBR{number}" for x in GROUPS for number in range(4)]
        found += row[::-1] if turn % 2 else row
    return found


def rank(name: str) -> tuple[int, list[int]]:
    """A RAM's part of the core, and then its stage and its place in the word."""
    part = next(index for index, pattern in enumerate(PARTS) if re.search(pattern, name))
    return part, [int(number) for number in re.findall(r"\d+", name)]


if __name__ == "__main__":
    path = Path(sys.argv[1])
    netlist = json.loads(path.read_text())
    cells = netlist["modules"]["fib_core_pins"]["cells"]
    rams = sorted((name for name, cell in cells.items() if cell["type"] == "DP16KD"), key=rank)
    free = sites()
    if len(rams) > len(free):
        sys.exit(f"the core needs {len(rams)} block RAMs, and the device has {len(free)}")
    ipv6_rams = sum("ipv6" in name for name in rams)
    first = max(0, min(len(free) // 2 - ipv6_rams, len(free) - len(rams)))
    for name, site in zip(rams, free[first:], strict=False):
        cells[name]["attributes"]["BEL"] = site
    path.write_text(json.dumps(netlist))
