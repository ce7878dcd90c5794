# shellcheck shell=bash
# A router of network namespaces, whose forwarding is an XDP card. Source it, with `fibforge` set to the command.
# It needs root, iproute2 and ethtool, and removes all that it made when the script ends.
#
#   host ── lan │ router │ up1 ── up1    The host is 198.51.100.2 and 2001:db8:100::2.
#               │        │ up2 ── up2    Upstream N is 10.0.N.2 and 2001:db8:N::2. Each also answers for
#               │        │ up3 ── up3    203.0.113.1 and 3fff::1, to which the router's kernel has no route.

: "${fibforge:?set it to the fibforge command}"
work=$(mktemp -d)
lab=fibforge-$$
upstreams=(1 2 3)

stop() { { kill -KILL "$1" && wait "$1"; } 2>/dev/null || true; }

clean_up() {
    for pid in $(jobs -p); do stop "$pid"; done
    for node in host router "${upstreams[@]/#/up}"; do ip netns delete "$lab-$node" 2>/dev/null || true; done
    rm -rf "$work"
}
trap clean_up EXIT

# Usage: on NODE COMMAND...
on() { ip netns exec "$lab-$1" "${@:2}"; }

# The same in the background. Its process id is then $!.
start() { ip netns exec "$lab-$1" "${@:2}" & }

# Usage: eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + 90))
    while ((SECONDS < deadline)); do
        "${@:2}" >/dev/null 2>&1 && echo "$1" && return
        sleep 0.2
    done
    echo "never happened: $1" >&2
    return 1
}

add_node() {
    ip netns add "$lab-$1"
    on "$1" sh -c 'echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad'
    on "$1" ip link set lo up
}

# Usage: join NODE PORT IPV4 IPV6, where the router is .1 and ::1, and the node .2 and ::2.
join() {
    add_node "$1"
    on router ip link add "$2" type veth peer name eth0 netns "$lab-$1"
    on router ip address add "$3.1/24" dev "$2"
    on router ip address add "$4::1/64" dev "$2"
    on router ip link set "$2" up
    # A veth takes redirected frames only with GRO, and XDP does not finish a checksum that was left to hardware.
    on "$1" ethtool --offload eth0 gro on tx off >/dev/null
    on "$1" ip address add "$3.2/24" dev eth0
    on "$1" ip address add "$4::2/64" dev eth0
    on "$1" ip link set eth0 up
    on "$1" ip route add default via "$3.1"
    on "$1" ip -6 route add default via "$4::1"
}

make_network() {
    add_node router
    on router sh -c 'echo 1 | tee /proc/sys/net/ipv4/ip_forward >/proc/sys/net/ipv6/conf/all/forwarding'
    join host lan 198.51.100 2001:db8:100
    for number in "${upstreams[@]}"; do
        join "up$number" "up$number" "10.0.$number" "2001:db8:$number"
        on "up$number" ip address add 203.0.113.1/32 dev lo
        on "up$number" ip address add 3fff::1/128 dev lo
    done
}

# Its process id is then $card.
start_card() {
    start router "$fibforge" card --device xdp:lan,up1,up2,up3 --state "$work/state" --http 127.0.0.1:9100 "$@"
    # shellcheck disable=SC2034
    card=$!
    eventually "the card is up" on router "$fibforge" status --card 127.0.0.1:50051
}

# What upstream 1 announces.
write_upstream() {
    local ipv4='' ipv6='' prefix
    for prefix; do
        if [[ $prefix == *:* ]]; then ipv6+="route $prefix blackhole; "; else ipv4+="route $prefix blackhole; "; fi
    done
    cat >"$work/up1.conf" <<END
router id 10.0.1.2; protocol device {}
protocol static { ipv4; $ipv4 }
protocol static { ipv6; $ipv6 }
template bgp to_router { local as 64501; connect delay time 1; connect retry time 1; error wait time 1, 1; }
protocol bgp from to_router { neighbor 10.0.1.1 as 64500; ipv4 { import none; export all; }; }
protocol bgp from to_router { neighbor 2001:db8:1::1 as 64500; ipv6 { import none; export all; }; }
END
}

# Makes upstream 1 announce just these prefixes.
announce() {
    write_upstream "$@"
    timeout 20 birdc -s "$work/up1.socket" configure >/dev/null
}

# Needs BIRD 2. The router's BIRD hands its routes to fibforge over BGP, and writes none to the kernel.
start_routing() {
    write_upstream "$@"
    cat >"$work/router.conf" <<END
router id 10.0.1.1; protocol device {}
template bgp upstream { local as 64500; passive; }
protocol bgp from upstream { neighbor 10.0.1.2 as 64501; ipv4 { import all; export none; }; }
protocol bgp from upstream { neighbor 2001:db8:1::2 as 64501; ipv6 { import all; export none; }; }
protocol bgp fibforge {
    local 127.0.0.1 as 64500; neighbor 127.0.0.2 port 1179 internal; connect delay time 1; connect retry time 1;
    ipv4 { import none; export all; next hop keep; };
    ipv6 { import none; export all; next hop keep; };
}
END
    printf '[feeds]\nquiet = 1\n' >"$work/fibforge.toml"
    start router "$fibforge" serve --bgp 127.0.0.2:1179 --asn 64500 --router-id 10.0.1.254 \
        --config "$work/fibforge.toml" --card 127.0.0.1:50051
    for node in router up1; do
        start "$node" bird -f -c "$work/$node.conf" -s "$work/$node.socket"
    done
}

# Usage: pings ADDRESS [OPTION...]
pings() { on host ping -c 1 -W 1 "${@:2}" "$1"; }
