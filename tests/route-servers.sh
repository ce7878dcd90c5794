#!/usr/bin/env bash
# Runs a real route server and fibforge as docs/route-servers.md says, and takes them through the faults
# of a network. After each, the card must come to forward as the daemon's own table does.
#
# Usage: route-servers.sh FIBFORGE DAEMON SETUP
#   frr8     bgp, fpm, fpm-groups or post-policy
#   frr10    bgp, fpm, fpm-groups or post-policy
#   bird2    bgp or dumps
#   bird3    bgp, dumps or bmp
#   gobgp3   bgp, loc-rib, route-server or vrfs
#   openbgpd bgp
# Needs root, iproute2, jq, python3, bird2, and frr, gobgpd or openbgpd. For frr10 and bird3, run .ci/debian13 first.
set -euo pipefail

fibforge=$1
daemon=$2
setup=$3
root=$(realpath "$(dirname "$0")/..")
program=$daemon
# shellcheck source=fixtures/lan.sh
source "$root/fixtures/lan.sh"
# shellcheck source=fixtures/programs.sh
source "$root/fixtures/programs.sh"
# shellcheck source=tests/recipes/members.sh
source "$root/tests/recipes/members.sh"
# shellcheck source=tests/recipes/expect.sh
source "$root/tests/recipes/expect.sh"

recipe() { from_manual route-servers.md "$1"; }

# Each of these files defines:
#   serve_recipe     the label of fibforge's configuration on the page
#   start_daemon     which sets daemon_pids
#   daemon_table     which prints the daemon's own choices, as PREFIX HOP
#   reject_more      which makes the running daemon reject the community 64500:14, as well as 64500:13
#   reset_session    which makes it reset its BGP session with fibforge
case $daemon in
frr8 | frr10)
    # shellcheck source=tests/recipes/frr.sh
    source "$root/tests/recipes/frr.sh"
    ;;
bird2 | bird3)
    # shellcheck source=tests/recipes/bird.sh
    source "$root/tests/recipes/bird.sh"
    ;;
gobgp3)
    # shellcheck source=tests/recipes/gobgp.sh
    source "$root/tests/recipes/gobgp.sh"
    ;;
openbgpd)
    # shellcheck source=tests/recipes/openbgpd.sh
    source "$root/tests/recipes/openbgpd.sh"
    ;;
esac

# For a BGP session, fibforge has a node of its own.
home=0
if [[ $setup == bgp ]]; then
    serve_recipe=serve-bgp
    home=5
    guests=("$home")
fi
at_home() { timeout 20 ip netns exec "$lan-$home" "$@"; }

# The page's configuration, with only its timers shortened and its directory moved.
start_server() {
    recipe "$serve_recipe" |
        sed "s|/var/lib/bird|$work|; s/^resync = [0-9]*/resync = 5/; s/^\[feeds\]/&\nquiet = 1/" >"$work/fibforge.toml"
    if [[ $setup == bgp ]]; then printf '[feeds]\nquiet = 1\n' >>"$work/fibforge.toml"; fi
    # Only the recipe for FRR 10.3 needs the timer, which would hide a fault in the others.
    if [[ $setup == fpm* && $daemon-$setup != frr10-fpm ]]; then sed -i /^resync/d "$work/fibforge.toml"; fi
    start "$home" "$fibforge" serve --config "$work/fibforge.toml" --listen 127.0.0.1:50050 --card 127.0.0.1:50051 >/dev/null
}

make_lan
start "$home" "$fibforge" card --listen 127.0.0.1:50051 >/dev/null
mkdir "$work/dumps"
start_server
start_daemon
for node in "${members[@]}"; do
    write_member "$node"
    start_bird "$node"
done

expect announce "$contested 192.0.2.11" "$rejected_later .*" "!$rejected .*"

# With next-hop groups, FRR 10.3 does not send the next hop of a link that comes up later.
if [[ $daemon-$setup == frr10-fpm-groups ]]; then
    ip -n "$lan-0" link add late up type veth peer name late-peer
    ip -n "$lan-0" link set late-peer up
    ip -n "$lan-0" address add 192.168.5.10/24 dev late
    ip -n "$lan-0" route add 10.250.8.0/24 via 192.168.5.11
    end_with_alarm "no fpm use-next-hop-groups"
fi

offer 1 variant=5
offer 2 every=2
expect "change and withdraw"

reject_more
expect "import filter" "!$rejected_later .*"

offer 1 draining=true
offer 2 blackhole=true
expect "graceful shutdown and blackhole" "$contested 192.0.2.12" "$victim drop"

if [[ $setup == fpm* ]]; then
    ip -n "$lan-4" link set side down
    expect "ECMP link loss" "$static_ecmp 192.0.2.13"
fi

# A feed that the loss of a peer has stalled looks right until the routes change again.
lose_member 1
expect "peer down" "!.*192\.0\.2\.11\b.*"
offer 2 every=1 variant=7 blackhole=false
expect "changes after peer down" "!$victim .*"

regain_member 1
offer 1 draining=false
expect "peer back" "$contested 192.0.2.11"

# BIRD 3.1 sends no routes when it connects again.
if [[ $daemon-$setup == bird3-bmp ]]; then
    at_home "$fibforge" resync --server 127.0.0.1:50050
    offer 2 every=3
    end_with_alarm "is stale"
fi

if [[ $setup == bgp ]]; then
    resyncs=$(server_status --json | jq '.feeds[0].resyncs')
    at_home "$fibforge" resync --server 127.0.0.1:50050
    offer 1 variant=8
    expect "changes during a resync"
    # OpenBGPD 7.7 ignores the route refresh, and so is reset.
    expect_status "the resync is over" ".ready and .feeds[0].resyncs > $resyncs"
    expect "after a resync"
    reset_session
    offer 1 variant=6
    expect "changes after a flap"
    expect_status "the flap is over" '.ready and .feeds[0].stale_paths == 0'
fi

stop "${daemon_pids[@]}"
# OpenBGPD does not offer to restart gracefully.
if [[ $setup == bgp && $daemon != openbgpd ]]; then
    expect_status "the routes are stale" '.feeds[0].stale_paths > 0 and (.ready | not)'
    card_equals_table
fi
offer 2 every=3
start_daemon
expect restart
offer 1 variant=9
expect "changes after restart"
expect_status "all is well" '.ready and .alarms == []'
echo "every step has passed"
