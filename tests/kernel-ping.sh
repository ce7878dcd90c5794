#!/usr/bin/env bash
# A route announced to FRR makes a ping cross the kernel table that fibforge writes, and its
# withdrawal stops it. FRR runs without zebra, so it writes no routes itself.
#
# Usage: kernel-ping.sh FIBFORGE
# Needs root, iproute2, ping, bird2 and frr.
set -euo pipefail

fibforge=$1
# shellcheck source=fixtures/lan.sh
source "$(dirname "$0")/../fixtures/lan.sh"

# Node 1 announces the prefix and answers for it. Node 2 pings it by way of node 0.
announce() {
    cat >"$work/1.conf" <<END
router id 192.0.2.11; protocol device {}
protocol static { ipv4; route 203.0.113.0/25 blackhole; route 203.0.113.128/25 blackhole; $1 }
protocol bgp { local as ${asn[1]}; neighbor 192.0.2.10 as ${asn[0]}; connect delay time 1; connect retry time 1; ipv4 { import none; export all; }; }
END
}

pings() { ip netns exec "$lan-2" ping -c 1 -W 1 198.51.100.1 >/dev/null 2>&1; }
fails() { ! "$@"; }
table() { ip -n "$lan-0" route show table 100 2>/dev/null; }
has_route() { table | grep -q "^$1 via 192.0.2.11"; }

make_lan
ip netns exec "$lan-0" sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
ip netns exec "$lan-2" sh -c 'echo 0 | tee /proc/sys/net/ipv4/conf/*/accept_redirects >/dev/null'
ip -n "$lan-0" rule add table 100
ip -n "$lan-1" address add 198.51.100.1/24 dev lo
ip -n "$lan-2" route add default via 192.0.2.10

chmod 777 "$work"
cat >"$work/bgpd.conf" <<END
router bgp ${asn[0]}
 bgp router-id 192.0.2.10
 no bgp ebgp-requires-policy
 neighbor 192.0.2.11 remote-as ${asn[1]}
 bmp targets fibforge
  bmp monitor ipv4 unicast post-policy
  bmp connect 127.0.0.1 port 11019 min-retry 200 max-retry 1000
END
printf '[feeds]\nquiet = 0.5\n' >"$work/fibforge.toml"
start 0 "$fibforge" serve --bmp 127.0.0.1:11019 --config "$work/fibforge.toml" --kernel-table 100
start 0 /usr/lib/frr/bgpd -f "$work/bgpd.conf" -i "$work/bgpd.pid" --vty_socket "$work" -P 0 -M bmp --no_zebra
announce ""
start_bird 1
eventually "two halves arrive as one route" has_route 203.0.113.0/24
eventually "there is no way through" fails pings

announce "route 198.51.100.0/24 blackhole;"
ask 1 configure >/dev/null
eventually "the announcement lets the ping through" pings

announce ""
ask 1 configure >/dev/null
eventually "the withdrawal stops it" fails pings
eventually "the other route stays" has_route 203.0.113.0/24
