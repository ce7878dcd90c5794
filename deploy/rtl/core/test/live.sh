#!/usr/bin/env bash
# Real updates go over BMP, through a server and a card, into the simulated core, while that looks a key of each
# family up in every clock. Usage: live.sh UPDATES. Needs bgpdump and jq.
set -euo pipefail
here=$(dirname "$0")
# shellcheck source=deploy/rtl/core/sim/common.sh
source "$here/../sim/common.sh"
export RUST_LOG=${RUST_LOG:-warn}

# Usage: eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + 600))
    until "${@:2}" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "never happened: $1"
        sleep 0.5
    done
    echo "$1"
}

has_patches() { "$fibforge" status --card "$address" --json | jq --exit-status ".patches >= $1"; }

bgpdump -m "$1" 2>/dev/null | python3 "$here/history.py" prepare "$work"
inputs=("$work/table" "$work/updates")
"$fibforge" fit "${inputs[@]}" --write-profile "$work/core.toml" --margin 100 --scheme4 range:columns=512 \
    --scheme6 range:columns=64 >/dev/null
build_core "$work/core.toml"
start_core --watch "$work/keys" >"$work/answers"
start_card "$work/core.toml" --state "$work/state" --listen 127.0.0.1:0

printf '[feeds]\nquiet = 0.5\n' >"$work/fibforge.toml"
"$fibforge" serve --bmp 127.0.0.1:0 --card "$address" --config "$work/fibforge.toml" >"$work/server" &
eventually "the server listens" grep "listening on" "$work/server"
feed=$(awk '/waiting for/ { print $NF }' "$work/server")
"$fibforge" replay "${inputs[@]}" --bmp "$feed" --rate 100 --hold >/dev/null 2>&1 &

eventually "patches come" has_patches 20
# A new card loads the other bank, and switches to it.
kill "$card"
wait "$card"
start_card "$work/core.toml" --state "$work/state" --listen "$address"
eventually "they come again after a restart of the card" has_patches 5
eventually "what is read back is right for every address" "$fibforge" verify --card "$address" "${inputs[@]}"

"$fibforge" compile "${inputs[@]}" -o "$work/table.fib" >/dev/null 2>&1
"$fibforge" lookup --card "$address" <"$work/keys" | diff - <("$fibforge" lookup --image "$work/table.fib" <"$work/keys")
echo "the core answers lookups over gRPC"

kill "$core"
wait "$core"
python3 "$here/history.py" judge "$work"
