#!/usr/bin/env bash
# The card does a router's work.
set -euo pipefail
# shellcheck source=tests/xdp/common.sh
source "$(dirname "$0")/common.sh"

push() {
    "$fibforge" compile - --profile "$here/../../deploy/profiles/xdp.toml" -o "$work/table.fib" >/dev/null
    on router "$fibforge" push "$work/table.fib" --card 127.0.0.1:50051 >/dev/null
}
card_status() { on router "$fibforge" status --card 127.0.0.1:50051; }

make_network
start_card --listen 127.0.0.1:50051
expect "without a table, the kernel gets everything" counts no_table pings 203.0.113.1
expect "it keeps the protocol" on router "$fibforge" conform --card 127.0.0.1:50051

for address in 172.16.0.1/32 172.17.0.1/32 172.18.0.1/32 172.20.0.1/32 3fff:10::1/128 3fff:11::1/128 3fff:12::1/128; do
    on up2 ip address add "$address" dev lo
done
on up2 ip address add 172.19.0.1/32 dev eth0
on up2 ip address add fe80::2/64 dev eth0
on router ip route add 172.17.0.0/16 via 10.0.2.2
on router ip route add 3fff:11::/32 via 2001:db8:2::2
push <<'END'
0.0.0.0/0       10.0.1.2
::/0            2001:db8:1::2
172.16.0.0/16   drop
3fff:10::/32    drop
172.17.0.0/16   punt
3fff:11::/32    punt
172.18.0.1/32   10.0.2.2
3fff:12::1/128  fe80::2%up2
172.19.0.0/16   %up2
172.20.0.0/16   2001:db8:2::2
172.21.0.0/16   10.0.1.2,10.0.2.2*3,10.0.3.2*4
3fff:15::/32    2001:db8:1::2,2001:db8:2::2*3,2001:db8:3::2*4
END

for address in 203.0.113.1 3fff::1 172.18.0.1 3fff:12::1 172.19.0.1 172.20.0.1; do
    eventually "$address answers" pings "$address"
done
expect "packets are counted by their next hop" test "$(metric 'next_hop_packets_total{next_hop="10.0.2.2"}')" -gt 0
for address in 198.51.100.1 10.0.3.1 2001:db8:100::1 2001:db8:3::1; do
    expect "the router itself answers for $address, in spite of the default route" says ttl=64 pings "$address"
done
for address in 10.0.3.2 2001:db8:3::2; do
    eventually "the card reaches $address on a network of its own" counts forwarded pings "$address"
    expect "it answers" pings "$address"
done
for address in 172.16.0.1 3fff:10::1; do
    expect "$address is dropped" counts drop pings "$address"
    expect "it does not answer" fails pings "$address"
done
for address in 172.17.0.1 3fff:11::1; do
    expect "$address is punted" counts punt pings "$address"
    expect "the kernel's route takes it" pings "$address"
    expect "its last hop is the kernel's to report" says exceeded pings "$address" -t 1
done
expect "an expiring packet goes up" counts expiring pings 203.0.113.1 -t 1
expect "one with a hop to spare goes on" pings 203.0.113.1 -t 2
expect "multicast goes up" counts multicast pings ff02::1%eth0
expect "so do options" counts options pings 203.0.113.1 -R
expect "bad headers are dropped, and any good one keeps a right checksum" packets headers

for address in 172.21.0.1 3fff:15::1; do
    eventually "flows to $address are shared out by weight" packets shares "$address" 1 3 4
done
on up2 ip link set eth0 down
eventually "they avoid a member that is down" packets shares 172.21.0.1 1 0 7
eventually "the card says so" says "is on no port of the card that is up" card_status

on router ip link set up1 mtu 1300
eventually "IPv4 learns the MTU" says "mtu = 1300" pings 203.0.113.1 -s 1273 -M 'do'
eventually "IPv6 learns it" says "mtu=1300" pings 3fff::1 -s 1253
on up1 ip link set eth0 mtu 1300
expect "what just fits goes through" pings 203.0.113.1 -s 1272 -M 'do'
on host ip route flush cache
on host ip -6 route flush cache
expect "what may be fragmented goes up" counts fragmenting pings 203.0.113.1 -s 1400 -M dont

on up1 sh -c 'echo 1 | tee /proc/sys/net/ipv4/conf/eth0/arp_notify >/proc/sys/net/ipv6/conf/eth0/ndisc_notify'
on up1 ip link set eth0 address 02:00:00:00:00:01
on router ip link set lan address 02:00:00:00:00:02
on host ip neigh flush all
for address in 203.0.113.1 3fff::1; do
    eventually "$address answers after a neighbour and a port have changed their MACs" pings "$address"
done
on router ip neigh flush all
eventually "a neighbour that the kernel has forgotten is resolved again" says 02:00:00:00:00:01 on router ip neigh show 10.0.1.2

push <<<"0.0.0.0/0 10.0.1.9"
eventually "a gateway that is not there is named" says "10.0.1.9 does not answer" card_status
expect "its packets are counted" counts unresolved pings 203.0.113.1
on up1 ip address add 10.0.1.9/24 dev eth0
eventually "it is used once it is there" pings 203.0.113.1
eventually "the alarm clears" fails says ALARM card_status
on router ip link set up3 xdp off
eventually "a port without the program is named" says "up3 has gone, or has lost" card_status
echo "every step has passed"
