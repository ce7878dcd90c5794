"""Judges the answers of a live core by a model of its own, which knows only the updates.

history.py prepare DIRECTORY    takes `bgpdump -m` on standard input, and writes `table`, `updates` and `keys`
history.py judge DIRECTORY      reads `answers`, which `core --watch` has printed for those keys
"""

import sys
from collections import Counter, defaultdict
from ipaddress import ip_address, ip_network
from pathlib import Path

KEYS_IN_FAMILY = 256
# The simulation takes some hundreds of clocks for each word.
MAX_RECORDS = 2000
KIND, PEER, PREFIX, GATEWAY = 2, 3, 5, 8


def prepare(directory):
    """Keeps the busiest peer of each family, so that no path has a rival."""
    records = [line.split("|") for line in sys.stdin if line.split("|")[KIND] in "AW"]
    peers = []
    keys = []
    for is_ipv6 in (False, True):
        family = [record for record in records if (":" in record[PREFIX]) == is_ipv6]
        peers.append((Counter(record[PEER] for record in family).most_common(1)[0][0], is_ipv6))
    records = [record for record in records if (record[PEER], ":" in record[PREFIX]) in peers][:MAX_RECORDS]
    table = records[: len(records) // 4]
    updates = records[len(table) :]
    for is_ipv6 in (False, True):
        changing = sorted({record[PREFIX].strip() for record in updates if (":" in record[PREFIX]) == is_ipv6})
        for prefix in map(ip_network, changing[:: len(changing) * 2 // KEYS_IN_FAMILY + 1]):
            keys += [prefix[0], prefix[-1] + 1]
    for name, lines in (("table", table), ("updates", updates)):
        (directory / name).write_text("".join("|".join(record) for record in lines))
    (directory / "keys").write_text("".join(f"{key}\n" for key in dict.fromkeys(keys)))


def histories(directory):
    """Each key's hops, from no route on."""
    keys = [ip_address(text) for text in (directory / "keys").read_text().split()]
    routes = defaultdict(dict)
    history = {key: ["-"] for key in keys}
    for name in ("table", "updates"):
        for line in (directory / name).read_text().splitlines():
            record = line.split("|")
            prefix = ip_network(record[PREFIX])
            for key in (key for key in keys if key in prefix):
                routes[key][prefix.prefixlen] = record[GATEWAY] if record[KIND] == "A" else None
                matches = [length for length, gateway in routes[key].items() if gateway]
                history[key].append(routes[key][max(matches)] if matches else "-")
    return history


def judge(directory):
    """Changes may be merged on the way, but a key's answers must come from its history, in order, to its end."""
    answers = defaultdict(lambda: ["-"])
    for line in (directory / "answers").read_text().splitlines():
        name, value = line.split()
        answers[name if name in ("bank", "lookups") else ip_address(name)].append(value)
    changes = 0
    for key, history in histories(directory).items():
        later = iter(history)
        assert all(hop in later for hop in answers[key]), f"{key} has had {answers[key]}, against {history}"
        assert answers[key][-1] == history[-1], f"{key} has ended with {answers[key][-1]}, not {history[-1]}"
        changes += len(answers[key]) - 1
    switches = len(answers["bank"]) - 1
    print(f"{answers['lookups'][-1]} lookups met {changes} changes of hop and {switches} bank switches")
    assert changes > KEYS_IN_FAMILY // 2 and switches > 0


{"prepare": prepare, "judge": judge}[sys.argv[1]](Path(sys.argv[2]))
