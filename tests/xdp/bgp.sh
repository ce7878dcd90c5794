#!/usr/bin/env bash
# Routes that are announced to BIRD carry ping and TCP across the card, and withdrawing them stops that.
set -euo pipefail
# shellcheck source=tests/xdp/common.sh
source "$(dirname "$0")/common.sh"

others=(192.0.2.0/24 198.18.0.0/15 100.64.0.0/10 3fff:1::/32 3fff:2::/32 3fff:3::/32)
make_network
start_card --listen 127.0.0.1:50051
start_routing "${others[@]}"
eventually "the other routes arrive" says 2001:db8:1::2 on router "$fibforge" lookup --card 127.0.0.1:50051 3fff:1::

for round in first second; do
    announce "${others[@]}" 203.0.113.0/24 3fff::/32
    for address in 203.0.113.1 3fff::1; do
        eventually "the $round announcement lets a ping to $address through" pings "$address"
        expect "it has made one hop" says ttl=63 pings "$address"
        expect "TCP crosses too" packets tcp "$address"
        expect "the kernel has no route" fails on router ip route get "$address"
    done
    announce "${others[@]}"
    for address in 203.0.113.1 3fff::1; do
        eventually "the withdrawal stops it" counts no_route pings "$address"
        expect "no answer comes" fails pings "$address"
    done
done
echo "every step has passed"
