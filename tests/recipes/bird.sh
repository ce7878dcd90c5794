# shellcheck shell=bash disable=SC2034,SC2154
# BIRD as a route server on node 0.

serve_recipe=serve-bird-$setup
daemon_recipe=$daemon-$setup
[[ $setup != bgp ]] || daemon_recipe=bird-bgp
deterministic_med=on
# The page says why BMP needs it off. The order of arrival then matters, unless each AS has one router.
if [[ $setup == bmp ]]; then
    deterministic_med=off
    asn[4]=64504
fi
rejected_communities="(64500, 13)"

write_server() {
    cat >"$work/0.conf" <<END
filter from_member {
    if bgp_community ~ [$rejected_communities] then reject;
    if (65535, 0) ~ bgp_community then bgp_local_pref = 0;
    if (65535, 666) ~ bgp_community then dest = RTD_BLACKHOLE;
    accept;
}
$(bird_server_config | sed "s/import all/import filter from_member/; s/deterministic med/& $deterministic_med/")
$(recipe "$daemon_recipe" | sed "s|/var/lib/bird|$work|; s/period 30/period 3/")
END
}

start_daemon() {
    write_server
    start 0 "${loader[@]}" "$programs/usr/sbin/bird" -f -c "$work/0.conf" -s "$work/0.socket"
    daemon_pids=($!)
}

reject_more() {
    rejected_communities+=", (64500, 14)"
    write_server
    ask 0 configure >/dev/null
}

reset_session() { ask 0 restart fibforge >/dev/null; }

daemon_table() {
    ask 0 show route table master4 table master6 primary | awk '
        $1 ~ /\// { prefix = $1 }
        $2 == "blackhole" { print prefix, "drop" }
        $1 == "via" { print prefix, $2 }'
}
