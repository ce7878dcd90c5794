# shellcheck shell=bash disable=SC2034,SC2154
# GoBGP on node 0: as a router, as a route server with a collector beside it, or with two VRFs.

serve_recipe=serve-gobgp
rejected_communities='"64500:13"'
# Members 3 and 4 are in a VRF each. They offer many of the same prefixes, and none may reach the card.
vrfs=([3]=red [4]=blue)
[[ $setup != vrfs ]] || present=(1 2)

gobgp() { inside gobgp -p 50060 "$@"; }

import_policy() {
    cat <<END
[[defined-sets.bgp-defined-sets.community-sets]]
community-set-name = "rejected"
community-list = [$rejected_communities]
[[defined-sets.bgp-defined-sets.community-sets]]
community-set-name = "draining"
community-list = ["65535:0"]
[[policy-definitions]]
name = "import"
[[policy-definitions.statements]]
conditions.bgp-conditions.match-community-set.community-set = "rejected"
actions.route-disposition = "reject-route"
[[policy-definitions.statements]]
conditions.bgp-conditions.match-community-set.community-set = "draining"
actions.route-disposition = "accept-route"
# GoBGP takes 0 to mean that none is set.
actions.bgp-actions.set-local-pref = 1
END
}

server_config() {
    local apply='apply-policy.config = { import-policy-list = ["import"], default-import-policy = "accept-route" }'
    local node address
    printf '[global]\nconfig = { as = %s, router-id = "192.0.2.10" }\n%s\n' "${asn[0]}" "$apply"
    import_policy
    case $setup in
    bgp | route-server) recipe "gobgp-$setup" ;;
    *) recipe gobgp ;;
    esac
    for node in "${members[@]}"; do
        local vrf=
        if [[ $setup == vrfs && -v vrfs[node] ]]; then
            vrf=${vrfs[node]}
            printf '[[vrfs]]\nconfig = { name = "%s", id = %s, rd = "64500:%s", both-rt-list = ["64500:%s"] }\n' \
                "$vrf" "$node" "$node" "$node"
        fi
        for address in "192.0.2.1$node" "2001:db8::1$node"; do
            echo "[[neighbors]]"
            echo "config = { neighbor-address = \"$address\", peer-as = ${asn[node]}, vrf = \"$vrf\" }"
            echo "transport.config.passive-mode = true"
            [[ $setup != route-server ]] || printf 'route-server.config.route-server-client = true\n%s\n' "$apply"
        done
    done
}

start_gobgpd() { start 0 gobgpd -f "$work/$1.toml" --api-hosts "127.0.0.1:$2" --pprof-disable >>"$work/$1.log"; }

start_daemon() {
    server_config >"$work/server.toml"
    start_gobgpd server 50060
    daemon_pids=($!)
    # The collector keeps running when the route server restarts.
    if [[ $setup == route-server && ! -e $work/collector.toml ]]; then
        { recipe gobgp-collector && recipe gobgp; } >"$work/collector.toml"
        start_gobgpd collector 50061
    fi
}

reject_more() {
    rejected_communities+=', "64500:14"'
    gobgp policy community add rejected 64500:14
    gobgp neighbor 192.0.2.11 softresetin
    gobgp neighbor 2001:db8::11 softresetin
}

# After `reset` it would stay idle for 30 s.
reset_session() { gobgp neighbor 192.0.2.15 disable && sleep 1 && gobgp neighbor 192.0.2.15 enable; }

daemon_table() {
    local table=(global rib) family
    [[ $setup != route-server ]] || table=(neighbor 127.0.0.2 local)
    if [[ $setup == vrfs ]]; then
        for vrf in "${vrfs[@]}"; do gobgp vrf "$vrf" rib | grep -F 10.251. >/dev/null || return 1; done
    fi
    # 4294902426 is 65535:666.
    for family in ipv4 ipv6; do gobgp -j "${table[@]}" -a "$family"; done | jq -r '
        def hop: if any(.[]; .communities // [] | index(4294902426)) then "drop" else .[].nexthop // empty end;
        to_entries[] | "\(.key) \(.value[0].attrs | hop)"'
}
