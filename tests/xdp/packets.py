"""Sends packets across the lab of deploy/xdp/network.sh, and sees where they come out.

Usage: packets.py LAB COMMAND [ARGUMENT...]
"""

import ctypes
import os
import random
import select
import socket
import struct
import sys
import threading
import time
import urllib.request
from collections import Counter
from ipaddress import ip_address, ip_network
from pathlib import Path

LAB = sys.argv[1]
UPSTREAMS = (1, 2, 3)
MARK = b"fibforge"
ETH_P_ALL = 3
PATIENCE = 10


def enter(node):
    """Later sockets are made in this node's namespace."""
    with open(f"/run/netns/{LAB}-{node}") as namespace:
        assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0


def family(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def checksum(data):
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    return 0xFFFF - (total % 0xFFFF or 0xFFFF)


class Taps:
    """What arrives at each upstream, with the mark and a number at its end."""

    def __init__(self):
        self.upstream_of = {}
        for number in UPSTREAMS:
            enter(f"up{number}")
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
            tap.bind(("eth0", ETH_P_ALL))
            tap.setblocking(False)
            self.upstream_of[tap] = number
        enter("host")

    def arrivals(self, awaited, patience=PATIENCE):
        """Yields (number, upstream, packet) until every number in `awaited` has come, or time is up."""
        deadline = time.monotonic() + patience
        while awaited and time.monotonic() < deadline:
            for tap in select.select(list(self.upstream_of), [], [], 0.1)[0]:
                while True:
                    try:
                        packet, (_, _, kind, *_) = tap.recvfrom(2048)
                    except BlockingIOError:
                        break
                    except OSError:  # The link is down.
                        break
                    if kind == socket.PACKET_HOST and packet[-12:-4] == MARK:
                        number = int.from_bytes(packet[-4:], "big")
                        awaited.discard(number)
                        yield number, self.upstream_of[tap], packet


def marked(number):
    return MARK + number.to_bytes(4, "big")


def metrics():
    enter("router")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    print(opener.open("http://127.0.0.1:9100/metrics", timeout=PATIENCE).read().decode())


def tcp(address):
    """A megabyte goes to upstream 1, and comes back."""
    enter("up1")
    listener = socket.create_server((address, 0), family=family(address))

    def echo():
        connection, _ = listener.accept()
        while chunk := connection.recv(1 << 16):
            connection.sendall(chunk)

    threading.Thread(target=echo, daemon=True).start()
    enter("host")
    sent = random.Random(1).randbytes(1 << 20)
    client = socket.create_connection((address, listener.getsockname()[1]), timeout=PATIENCE)
    threading.Thread(target=client.sendall, args=(sent,), daemon=True).start()
    assert client.makefile("rb").read(len(sent)) == sent


def headers():
    """Every id is tried, so every checksum occurs."""
    taps = Taps()
    lines = os.popen(f"ip -n {LAB}-router -brief link show lan").read().split()
    router = bytes.fromhex(lines[2].replace(":", ""))
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)

    def send(number, version=0x45, extra=0, flip=0, source="198.51.100.2"):
        addresses = ip_address(source).packed + ip_address("192.0.2.1").packed
        start = struct.pack("!BBHHHBB", version, 0, 32 + extra, number & 0xFFFF, 0, 64, 253)
        own = struct.pack("!H", checksum(start + addresses) ^ flip)
        sender.sendto(start + own + addresses + marked(number), ("eth0", 0x0800, 0, 0, router))

    bad = [{"flip": 1}, {"extra": 100}, {"extra": -20}, {"version": 0x44}, {"version": 0x55}]
    bad += [{"source": source} for source in ("127.0.0.1", "224.0.0.1", "169.254.0.1", "0.0.0.0")]
    for number, fault in enumerate(bad, 1 << 16):
        send(number, **fault)
    for first in range(0, 1 << 16, 64):
        awaited = set(range(first, first + 64))
        for number in awaited:
            send(number)
        for number, upstream, packet in taps.arrivals(awaited):
            assert number < 1 << 16, f"it forwards {bad[number - (1 << 16)]}"
            assert (upstream, packet[8], checksum(packet[:20])) == (1, 63, 0), packet.hex()
        assert not awaited


def shares(address, *weights):
    """Each flow keeps to one upstream, and those get flows by their weights."""
    flows = 4096
    taps = Taps()
    sender = socket.socket(family(address), socket.SOCK_DGRAM)
    upstream_of = {}
    for first in [*range(0, flows, 64)] * 2:
        awaited = set(range(first, first + 64))
        for number in awaited:
            sender.sendto(marked(number), (address, 1024 + number))
        for number, upstream, _ in taps.arrivals(awaited, patience=1):
            assert upstream_of.setdefault(number, upstream) == upstream
        assert not awaited
    counts = Counter(upstream_of.values())
    for upstream, weight in zip(UPSTREAMS, map(int, weights), strict=True):
        assert abs(counts[upstream] / flows - weight / sum(map(int, weights))) < 0.04, counts


def gateway(prefix, upstream, host):
    return f"2001:db8:{upstream}::{host}" if prefix.version == 6 else f"10.0.{upstream}.{host}"


def prefixes():
    """Returns the covering routes, which go to upstream 3, and those inside, each with its upstream, 1 or 2.

    Those at even places stay. The others come and go between them, so they share arrays and nodes.
    """
    draw = random.Random(1)
    covers = [ip_network("100.64.0.0/10"), ip_network("3fff::/20")]
    inside = []
    for index in range(1000):
        # The IPv4 ones that are longer than /24 come late, in more segments than an image has room for.
        block = f"100.{64 + index % 64}.{index // 64 * 16 + draw.randrange(4) * 2}.0/23"
        for half, length in zip(ip_network(block).subnets(), (24, draw.choice([24, 24, 26, 32])), strict=True):
            inside.append(ip_network((half.network_address, length)))
        block = f"3fff:{index % 16:x}:{index // 16 * 64 + draw.randrange(32) * 2:x}::/47"
        for half in ip_network(block).subnets():
            inside.append(ip_network((half.network_address, draw.choice([48, 48, 56, 64, 128]))))
    return covers, [(prefix, draw.choice([1, 2])) for prefix in inside]


def write_routes(table, updates):
    """Both are as `bgpdump -m` prints them."""
    draw = random.Random(2)
    covers, inside = prefixes()

    def announce(prefix, upstream, host):
        return f"BGP4MP|1|A|10.0.1.2|64501|{prefix}|64501|IGP|{gateway(prefix, upstream, host)}|0|0||NAG||\n"

    lines = [announce(prefix, 3, 2) for prefix in covers]
    lines += [announce(prefix, upstream, 2) for prefix, upstream in inside[::2]]
    Path(table).write_text("".join(lines))

    lines = []
    hosts = {}
    for step in range(100_000):
        prefix, upstream = draw.choice(inside[1::2][: 200 + step // 20])
        if prefix in hosts and draw.random() < 0.5:
            del hosts[prefix]
            lines.append(f"BGP4MP|1|W|10.0.1.2|64501|{prefix}\n")
            continue
        # Gateways come into use and go out of it, so ids are used again.
        others = [host for host in (2, 3 + step // 5000 % 7, 3 + (step // 5000 + 1) % 7) if host != hosts.get(prefix)]
        hosts[prefix] = draw.choice(others)
        lines.append(announce(prefix, upstream, hosts[prefix]))
    Path(updates).write_text("".join(lines))


def flow(mode, stop=None):
    """Sends to every prefix, and to the gap after it, over and over. No burst is sent until the last has come."""
    targets = []
    for index, (prefix, upstream) in enumerate(prefixes()[1]):
        stays = index % 2 == 0
        targets.append((str(prefix[-1]), {upstream} if stays else {upstream, 3}, stays))
        if prefix.prefixlen not in (24, 48):
            targets.append((str(prefix[-1] + 1), {3}, True))
    taps = Taps()
    senders = {kind: socket.socket(kind, socket.SOCK_DGRAM) for kind in (socket.AF_INET, socket.AF_INET6)}
    sent = 0
    seen = Counter()
    while sent < len(targets) if mode == "--once" else not os.path.exists(stop):
        awaited = set()
        for number in range(sent, sent + 64):
            address, _, stays = targets[number % len(targets)]
            senders[family(address)].sendto(marked(number), (address, 9))
            awaited |= {number} if stays else set()
        sent += 64
        for number, upstream, _ in taps.arrivals(awaited, 1 if mode == "--once" else PATIENCE):
            address, allowed, stays = targets[number % len(targets)]
            assert upstream in allowed, f"{address} has gone to upstream {upstream}, not to {allowed}"
            seen["stayed" if stays else "covered" if upstream == 3 else "changed"] += 1
        assert not awaited, f"lost: {[targets[number % len(targets)][0] for number in awaited]}"
    print(f"{sent} packets sent; by their routes, these came: {dict(seen)}")
    assert mode == "--once" or len(seen) == 3


COMMANDS = {"metrics": metrics, "tcp": tcp, "headers": headers, "shares": shares, "flow": flow}
COMMANDS["write-routes"] = write_routes
COMMANDS[sys.argv[2]](*sys.argv[3:])
