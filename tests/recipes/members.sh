# shellcheck shell=bash disable=SC2034,SC2154
# What the four members announce, and how that changes.

# Member 1 has the shorter path to this, and member 2 a longer one.
contested=10.250.1.0/24
# Member 1 sends these with the communities 64500:13 and 64500:14, which import filters reject.
rejected=10.250.2.0/24
rejected_later=10.250.3.0/24
# Member 2 may ask for a blackhole for this.
victim=10.250.1.66/32

declare -A offers
# Whether IPv6 routes have a link-local next hop beside the global one.
link_local=true
# Each edition of a member's routes has two prefixes of its own. They show that it has reached the daemon.
editions=(0 0 0 0 0)
# The members whose routes belong in the daemon's table.
present=("${members[@]}")

markers() { echo "10.251.$1.${editions[$1]}/32" "3fff:fff:$1::$((editions[$1] + 1))/128"; }

special_routes() {
    case $1 in
    1)
        echo "route $contested blackhole;"
        echo "route $rejected blackhole { bgp_med = 40; };"
        echo "route $rejected_later blackhole { bgp_med = 30; };"
        ;;
    2)
        echo "route $contested blackhole { bgp_path.prepend(65536); };"
        if ${offers[2.blackhole]:-false}; then
            echo "route $victim blackhole { bgp_community.add((65535, 666)); };"
        fi
        ;;
    esac
}

write_member() {
    local node=$1 marker4 marker6
    local every=${offers[$node.every]:-1}
    local variant=${offers[$node.variant]:-0}
    read -r marker4 marker6 < <(markers "$node")
    cat >"$work/$node.conf" <<END
router id 192.0.2.$((20 - node));
protocol device {}
protocol static { ipv4; route $marker4 blackhole; $(special_routes "$node") $(static_routes "$node" 4 "$every" "$variant") }
protocol static { ipv6; route $marker6 blackhole; $(static_routes "$node" 6 "$every" "$variant") }
filter tagged {
    # Setting MED here is what lets it cross the AS border.
    if defined(bgp_med) then bgp_med = bgp_med; else bgp_med = 0;
    if bgp_med = 40 then bgp_community.add((64500, 13));
    if bgp_med = 30 then bgp_community.add((64500, 14));
    if ${offers[$node.draining]:-false} then bgp_community.add((65535, 0));
    if net.type = NET_IP6 && !$link_local then bgp_next_hop = 2001:db8::1$node;
    accept;
}
template bgp to_server { local as ${asn[node]}; connect delay time 1; connect retry time 1; error wait time 1, 1; }
protocol bgp bgp4 from to_server { neighbor 192.0.2.10 as ${asn[0]}; ipv4 { import none; export filter tagged; }; }
protocol bgp bgp6 from to_server { neighbor 2001:db8::10 as ${asn[0]}; ipv6 { import none; export filter tagged; }; }
END
}

# Usage: offer MEMBER [every=N] [variant=N] [draining=BOOL] [blackhole=BOOL]
# With every=2, the member offers only every other prefix. Another variant gives other paths.
offer() {
    local node=$1 setting
    for setting in "${@:2}"; do offers[$node.${setting%=*}]=${setting#*=}; done
    editions[node]=$((editions[node] + 1))
    write_member "$node"
    ask "$node" configure >/dev/null
}

lose_member() {
    ask "$1" 'disable "bgp*"' >/dev/null
    unset "present[$1 - 1]"
}

regain_member() {
    ask "$1" 'enable "bgp*"' >/dev/null
    present[$1 - 1]=$1
}
