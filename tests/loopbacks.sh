#!/usr/bin/env bash
# BIRD sends iBGP routes whose next hops are loopbacks. They must follow the route to the loopback, on
# the card and in the kernel. The kernel table must be emptied when a reload takes it away.
#
# Usage: loopbacks.sh FIBFORGE
# Needs root, iproute2 and bird2.
set -euo pipefail

fibforge=$1
# shellcheck source=fixtures/lan.sh
source "$(dirname "$0")/../fixtures/lan.sh"

# Announces the loopbacks by way of the member whose number is given, if any is.
write_router() {
    cat >"$work/1.conf" <<END
router id 192.0.2.11; protocol device {}
protocol static { ipv4;
    route 198.51.100.0/24 blackhole { bgp_next_hop = 10.255.0.1; };
    route 0.0.0.0/0 blackhole { bgp_next_hop = 192.0.2.14; };
    ${1:+"route 10.255.0.1/32 blackhole { bgp_next_hop = 192.0.2.1$1; };"}
}
protocol static { ipv6;
    route 3fff:1::/32 blackhole { bgp_next_hop = 3fff:ff::1; };
    route ::/0 blackhole { bgp_next_hop = 2001:db8::14; };
    ${1:+"route 3fff:ff::1/128 blackhole { bgp_next_hop = 2001:db8::1$1; };"}
}
protocol bgp { local as 64500; neighbor 192.0.2.10 internal; connect delay time 1; connect retry time 1;
    ipv4 { import none; export all; next hop keep; }; ipv6 { import none; export all; next hop keep; }; }
END
}

write_server() {
    cat >"$work/fibforge.toml" <<END
bgp = { listen = "192.0.2.10:179", asn = 64500, router_id = "192.0.2.10", neighbor = [{ address = "192.0.2.11", asn = 64500 }] }
table = [{ name = "core", kernel_table = $1 }]
$(from_manual next-hops.md resolve | sed s/eth0/lan/)
END
}

inside() { timeout 20 ip netns exec "$lan-0" "$@"; }

goes_to() {
    inside "$fibforge" lookup --card 127.0.0.1:50050 --table core "$1" 2>&1 | grep -q "\s$2\$" &&
        ip -n "$lan-0" route get "$1" 2>&1 | grep -q "via $2 dev lan table $kernel_table "
}

both_go_to_member() { goes_to 198.51.100.1 "192.0.2.1$1" && goes_to 3fff:1::1 "2001:db8::1$1"; }
is_empty() { [[ -z $(ip -n "$lan-0" route show table "$1") ]]; }

make_lan
for family in -4 -6; do
    ip -n "$lan-0" "$family" rule add table 100
    ip -n "$lan-0" "$family" rule add table 101
done
kernel_table=100
write_server "$kernel_table"
start 0 "$fibforge" serve --config "$work/fibforge.toml" --listen 127.0.0.1:50050 >/dev/null
server=$!
write_router 2
start_bird 1
eventually "the routes go where their loopback does" both_go_to_member 2

write_router 3
ask 1 configure >/dev/null
eventually "they follow it" both_go_to_member 3

write_router
ask 1 configure >/dev/null
eventually "without it, only the default route is left" both_go_to_member 4
inside "$fibforge" explain 198.51.100.1 --server 127.0.0.1:50050 | grep "only the default route leads"

write_router 2
ask 1 configure >/dev/null
kernel_table=101
write_server "$kernel_table"
kill -HUP "$server"
eventually "they are in the new kernel table" both_go_to_member 2
eventually "the old one is empty" is_empty 100
echo "every step has passed"
