# shellcheck shell=bash disable=SC2034,SC2154
# FRR on node 0: bgpd alone for BMP, with zebra for BGP, and with staticd too for FPM.

if [[ $setup == fpm* ]]; then
    serve_recipe=serve-frr-fpm
else
    serve_recipe=serve-frr-bmp
    # Without zebra, bgpd discards any route that has a link-local next hop.
    link_local=false
    # FRR 10.3 can choose otherwise between two routers of one AS, as the page says.
    [[ $daemon == frr8 ]] || asn[4]=64504
fi
# A static route over two links, one of which will lose its carrier.
static_ecmp=10.250.9.0/24
rejected_communities=(64500:13)

import_policy() {
    printf 'bgp community-list standard rejected permit %s\n' "${rejected_communities[@]}"
    printf 'route-map import deny 10\n match community rejected\nexit\n'
    if [[ $setup == fpm* ]]; then
        echo "bgp community-list standard blackhole permit 65535:666"
        printf 'route-map import permit 20\n match community blackhole\n set ip next-hop 10.255.0.1\nexit\n'
    fi
    printf 'route-map import permit 30\nexit\n'
}

bgp_config() {
    local node peer
    echo "router bgp ${asn[0]}"
    echo " bgp router-id 192.0.2.10"
    echo " no bgp ebgp-requires-policy"
    echo " no bgp default ipv4-unicast"
    if [[ $setup == bgp ]]; then
        recipe frr-bgp
    elif [[ $setup == post-policy ]]; then
        recipe frr-post-policy
    else
        echo " bgp bestpath as-path multipath-relax"
        echo " bgp disable-ebgp-connected-route-check"
    fi
    for node in "${members[@]}"; do
        for peer in "ipv4 192.0.2.1$node" "ipv6 2001:db8::1$node"; do
            echo " neighbor ${peer#* } remote-as ${asn[node]}"
            echo " neighbor ${peer#* } passive"
            echo " address-family ${peer% *} unicast"
            echo "  neighbor ${peer#* } route-map import in"
            echo "  neighbor ${peer#* } activate"
            echo " exit-address-family"
        done
    done
    echo exit
}

zebra_config() {
    if [[ $setup == fpm ]]; then recipe frr-fpm; else recipe frr-fpm | grep -v use-next-hop-groups; fi
    echo "ip route 10.255.0.1/32 blackhole"
    echo "ip route $static_ecmp 192.0.2.13"
    echo "ip route $static_ecmp 192.168.4.14"
}

add_side_link() {
    ip -n "$lan-0" link add side type veth peer name side netns "$lan-4"
    ip -n "$lan-0" address add 192.168.4.10/24 dev side
    ip -n "$lan-0" link set side addrgenmode none up
    ip -n "$lan-4" link set side up
}

start_daemon() {
    daemon_pids=()
    make_private_directories
    if [[ $setup != fpm* ]]; then
        # bgpd tells zebra of a graceful restart, and refuses the setting without one.
        if [[ $setup == bgp ]]; then
            start_frr_program zebra
            start_frr_program bgpd -f /dev/null --no_kernel
        else
            start_frr_program bgpd -f /dev/null -M bmp --no_zebra
        fi
        { import_policy && bgp_config; } >"$work/frr.conf"
    else
        # What a killed zebra leaves in the kernel would otherwise come back as its routes.
        ip -n "$lan-0" nexthop flush >/dev/null
        ip -n "$lan-0" link show side &>/dev/null || add_side_link
        [[ $daemon == frr8 ]] || start_frr_program mgmtd
        start_frr_program zebra -M dplane_fpm_nl
        start_frr_program staticd
        start_frr_program bgpd -f /dev/null
        { zebra_config && import_policy && bgp_config; } >"$work/frr.conf"
    fi
    vtysh -f "$work/frr.conf" >/dev/null
}

reject_more() {
    rejected_communities+=(64500:14)
    vtysh -c configure -c 'bgp community-list standard rejected permit 64500:14' -c end -c 'clear bgp * soft in'
}

reset_session() { vtysh -c 'clear bgp 192.0.2.15'; }

# bgpd only passes a blackhole on, so the table says which best paths ask for one.
bgpd_table() {
    vtysh -c 'show bgp ipv4 unicast community blackhole json' -c 'show bgp ipv4 unicast json' -c 'show bgp ipv6 unicast json' |
        jq -rs '
            def best: .routes // {} | map_values(.[] | select(.bestpath) | .nexthops[0].ip);
            (.[1] | best) + (.[2] | best) + (.[0] | best | map_values("drop")) | to_entries[] | "\(.key) \(.value)"'
}

zebra_table() {
    vtysh -c 'show ip route json' -c 'show ipv6 route json' | jq -r '
        def hop: if .blackhole then "drop"
            elif .ip == null then "%\(.interfaceIndex)"
            elif .ip | startswith("fe80") then "\(.ip)%\(.interfaceIndex)"
            else .ip end;
        .[][] | select(.selected)
        | "\(.prefix) \([.nexthops[] | select(.active and (.recursive | not)) | hop] | unique | join(","))"'
}

daemon_table() {
    if [[ $setup != fpm* ]]; then bgpd_table; else zebra_table; fi
}
