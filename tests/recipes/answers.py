"""Reads a table as PREFIX HOP, and prints how it forwards the addresses on both sides of each prefix's ends.

Further prefixes to probe are the arguments. The search is naive, and shares nothing with fibforge.
"""

import ipaddress
import sys


def longest_match(table, address):
    for length in range(address.max_prefixlen, -1, -1):
        bits = int(address) >> (address.max_prefixlen - length)
        hop = table.get((address.version, length, bits))
        if hop is not None:
            return hop
    return "-"


def in_address_order(hop):
    if "," not in hop:
        return hop
    members = hop.split(",")
    members.sort(key=lambda member: ipaddress.ip_address(member.split("%")[0]).packed)
    return ",".join(members)


def main():
    table = {}
    networks = {ipaddress.ip_network(prefix) for prefix in sys.argv[1:]}
    for line in sys.stdin:
        prefix, hop = line.split()
        network = ipaddress.ip_network(prefix)
        networks.add(network)
        bits = int(network.network_address) >> (
            network.max_prefixlen - network.prefixlen
        )
        table[network.version, network.prefixlen, bits] = in_address_order(hop)

    for network in sorted(networks, key=str):
        first = int(network.network_address)
        last = int(network.broadcast_address)
        for value in first - 1, first, last, last + 1:
            address = type(network.network_address)(
                value % (1 << network.max_prefixlen)
            )
            print(f"{address}\t{longest_match(table, address)}")


main()
