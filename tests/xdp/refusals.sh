#!/usr/bin/env bash
# A card that cannot start says why, and leaves nothing attached.
set -euo pipefail
# shellcheck source=tests/xdp/common.sh
source "$(dirname "$0")/common.sh"

# Usage: refuses TEXT COMMAND...
refuses() {
    expect "it says: $1" says "$1" on router timeout 60 "${@:2}"
    expect "nothing is attached" fails says xdp on router ip link show
}
with_device=("$fibforge" card --listen 127.0.0.1:0 --device)

make_network
refuses 'there is no interface "up9"; there are lo, lan' "${with_device[@]}" xdp:lan,up9
refuses "lo is not an Ethernet interface" "${with_device[@]}" xdp:lan,lo
refuses "needs root, or CAP_BPF" setpriv --bounding-set=-all "${with_device[@]}" xdp:lan
refuses "this process lacks CAP_PERFMON" setpriv --bounding-set=-all,+bpf,+net_admin "${with_device[@]}" xdp:lan
sed s/hop=16/hop=12/ "$here/../../deploy/profiles/xdp.toml" >"$work/narrow.toml"
refuses "no engine for ipv4 as nha:layout=tuned,hop=12" "${with_device[@]}" xdp:lan --profile "$work/narrow.toml"
refuses "state" "${with_device[@]}" xdp:lan --state "$work/narrow.toml/state"
# A veth cannot have a program while its peer has more queues.
on router ip link add tap-a numtxqueues 1 numrxqueues 1 type veth peer name tap-b numtxqueues 4 numrxqueues 4
refuses "cannot attach the program to tap-a" "${with_device[@]}" xdp:lan,up1,tap-a

start router setpriv --bounding-set=-all,+bpf,+net_admin,+perfmon "$fibforge" card --device xdp:lan
eventually "three capabilities are enough" on router "$fibforge" status --card 127.0.0.1:50051
expect "a second card is refused" says "another card is running on lan" on router timeout 60 "${with_device[@]}" xdp:up1,lan
expect "it has attached nothing" fails says xdp on router ip link show up1
echo "every step has passed"
