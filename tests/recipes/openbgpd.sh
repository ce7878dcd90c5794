# shellcheck shell=bash disable=SC2034,SC2154
# OpenBGPD on node 0.

rejected_communities=(64500:13)

bgpctl() { inside "${private[@]}" bgpctl "$@"; }

write_server() {
    local node address
    {
        printf 'AS %s\nrouter-id 192.0.2.10\nfib-update no\n' "${asn[0]}"
        for node in "${members[@]}"; do
            for address in "192.0.2.1$node" "2001:db8::1$node"; do
                printf 'neighbor %s {\n remote-as %s\n passive\n}\n' "$address" "${asn[node]}"
            done
        done
        recipe openbgpd-bgp
        echo "allow from ebgp"
        echo "match from ebgp community GRACEFUL_SHUTDOWN set localpref 0"
        printf 'deny from ebgp community %s\n' "${rejected_communities[@]}"
    } >"$work/bgpd.conf"
    chmod 600 "$work/bgpd.conf"
}

start_daemon() {
    write_server
    make_private_directories
    start 0 "${private[@]}" bgpd -d -f "$work/bgpd.conf" 2>>"$work/bgpd.log"
    daemon_pids=($!)
}

reject_more() {
    rejected_communities+=(64500:14)
    write_server
    bgpctl reload >/dev/null
}

reset_session() { bgpctl neighbor 192.0.2.15 clear >/dev/null; }

daemon_table() {
    bgpctl -j show rib detail | jq -r '
        .rib // [] | .[] | select(.best)
        | "\(.prefix) \(if .communities // [] | index("BLACKHOLE") then "drop" else .exit_nexthop end)"'
}
