#!/usr/bin/env bash
# BIRD is a route server that gives three clients different routes, and fibforge is set up as
# docs/tables.md says. Each client's table on the card must equal what that client itself has received.
#
# Usage: client-tables.sh FIBFORGE
# Needs root, iproute2, jq, python3 and bird2.
set -euo pipefail

fibforge=$1
root=$(dirname "$0")/..
# shellcheck source=fixtures/lan.sh
source "$root/fixtures/lan.sh"

clients=(1 2 3)
guests=(5)
at_home() { timeout 20 ip netns exec "$lan-5" "$@"; }

# The arguments are the three clients' export policies.
write_server() {
    local node
    {
        echo "router id 192.0.2.10; protocol device {}"
        echo "template bgp to_member { local as ${asn[0]}; rs client; passive; }"
        for node in "${members[@]}"; do
            echo "filter to_client_$node { if bgp_path.first = ${asn[node]} || !(${!node:-false}) then reject; accept; }"
            echo "protocol bgp from to_member { neighbor 192.0.2.1$node as ${asn[node]}; ipv4 { import all; export filter to_client_$node; }; }"
            echo "protocol bgp from to_member { neighbor 2001:db8::1$node as ${asn[node]}; ipv6 { import all; export filter to_client_$node; }; }"
        done
        for node in "${clients[@]}"; do
            from_manual tables.md bird-client | sed "s/client_1/client_$node/; s/\.101/.10$node/; s/\.201/.20$node/"
        done
    } >"$work/0.conf"
}

# Unlike other tests' members, these take what the route server sends.
write_client() { member_config "$@" | sed 's/import none/import all/; s/export filter with_med/export where source = RTS_STATIC/' >"$work/$1.conf"; }

received() {
    ask "$1" show route table master4 table master6 where source = RTS_BGP |
        awk '$1 ~ /\// { prefix = $1 } $1 == "via" { print prefix, $2 }' | sort
}

has_own_table() {
    local table=client-192.0.2.10$1 routes
    received "$1" >"$work/table.$1"
    routes=$(at_home "$fibforge" status --card 127.0.0.1:50051 --table "$table" --json 2>/dev/null | jq '[.tables[].routes] | add')
    [[ $routes == $(wc -l <"$work/table.$1") ]] && grep -q : "$work/table.$1" || return 1
    # shellcheck disable=SC2046
    python3 -S "$root/tests/recipes/answers.py" $(prefixes4) $(prefixes6) <"$work/table.$1" >"$work/due"
    cut -f1 "$work/due" | at_home "$fibforge" lookup --card 127.0.0.1:50051 --table "$table" | cmp -s - "$work/due"
}

# No table may be like another, nor like any of an earlier step.
all_have_new_tables() {
    local node
    for node in "${clients[@]}"; do has_own_table "$node" || return 1; done
    (($(cksum "$work"/table.* | cut -d' ' -f1 | sort -u | grep -cvxFf "$work/seen") == ${#clients[@]}))
}

step() {
    eventually "$1" all_have_new_tables || { at_home "$fibforge" status --server 127.0.0.1:50050 && false; }
    cksum "$work"/table.* | cut -d' ' -f1 >>"$work/seen"
    wc -l "$work"/table.*
}

make_lan
echo none >"$work/seen"
for node in "${clients[@]}"; do
    ip -n "$lan-0" address add "192.0.2.10$node/24" dev lan
    ip -n "$lan-5" address add "192.0.2.20$node/24" dev lan
done
from_manual tables.md serve-clients >"$work/fibforge.toml"
start 5 "$fibforge" card --listen 127.0.0.1:50051 >/dev/null
start 5 "$fibforge" serve --config "$work/fibforge.toml" --listen 127.0.0.1:50050 --card 127.0.0.1:50051 >/dev/null
write_server true "bgp_path.len < 3" "net.len != 24"
start_bird 0
for node in "${members[@]}"; do
    write_client "$node" 1
    start_bird "$node"
done
step "each client's table is on the card"

write_client 3 2 5
write_client 2 3 7
for node in 2 3; do ask "$node" configure >/dev/null; done
step "the tables follow the routes"

write_server "net.len != 48" true "net.len != 16"
ask 0 configure >/dev/null
step "the tables follow the export policies"
echo "every step has passed"
