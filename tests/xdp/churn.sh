#!/usr/bin/env bash
# Under steady traffic, 100,000 route changes, a rebuild and a kill of the card send no packet to a wrong hop, and
# lose none whose route stays. Further arguments go to the card.
set -euo pipefail
# shellcheck source=tests/xdp/common.sh
source "$(dirname "$0")/common.sh"

card_options=("${@:2}")
server() { on router "$fibforge" status --server 127.0.0.1:50052 --json; }
at_least() { (($(metric "$1") >= $2)); }
is_settled() { on router "$fibforge" verify --card 127.0.0.1:50051 "$work/table.txt" "$work/updates.txt"; }

make_network
for number in "${upstreams[@]}"; do
    for host in {3..9}; do
        on "up$number" ip address add "10.0.$number.$host/24" dev eth0
        on "up$number" ip address add "2001:db8:$number::$host/64" dev eth0
    done
done
packets write-routes "$work/table.txt" "$work/updates.txt"
start_card "${card_options[@]}"
printf '[feeds]\nquiet = 0.5\n' >"$work/fibforge.toml"
start router "$fibforge" serve --bmp 127.0.0.1:11019 --listen 127.0.0.1:50052 --card 127.0.0.1:50051 --config "$work/fibforge.toml"
eventually "the server is up" server

# The updates wait in a pipe until the traffic is flowing.
mkfifo "$work/held"
start router "$fibforge" replay "$work/table.txt" "$work/held" --bmp 127.0.0.1:11019 --rate 5000 --hold
eventually "the table forwards" packets flow --once
start router env PYTHONDONTWRITEBYTECODE=1 python3 "$here/packets.py" "$lab" flow --until "$work/done"
traffic=$!
eventually "the traffic flows" at_least 'packets_total{verdict="forwarded"}' 20000
cat "$work/updates.txt" >"$work/held" &

eventually "a rebuild has replaced the first image" at_least installs_total 2
eventually "patches come" at_least patches_total 200
stop "$card"
sleep 1
start_card "${card_options[@]}"
eventually "the card has every change" is_settled
expect "the new process has had patches too" at_least patches_total 1
touch "$work/done"
wait "$traffic"
echo "every step has passed"
