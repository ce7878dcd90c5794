# shellcheck shell=bash
# Builds the Verilated core, and runs it under a card. Source it; it ends what it has started when the script does.

core_source=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
fibforge=${FIBFORGE:-fibforge}
work=$(mktemp -d)

clean_up() {
    local pid
    for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
    wait
    rm -rf "$work"
}
trap clean_up EXIT

fail() {
    echo "error: $1" >&2
    exit 1
}

for program in verilator python3 "$fibforge"; do
    command -v "$program" >/dev/null || fail "$program is not on the PATH; FIBFORGE may name the fibforge command"
done

# Usage: build_core PROFILE [VERILATOR_ARGUMENT...]
build_core() {
    local text parameters
    text=$("$core_source/parameters" "$1")
    mapfile -t parameters <<<"$text"
    verilator --cc --exe --build -j 0 -O3 --x-assign fast --x-initial unique --unroll-count 100000 -Wno-fatal -Wno-lint \
        -DFIB_SPOIL_COLLISIONS "${parameters[@]/#/-G}" "${@:2}" -CFLAGS -std=c++17 -MAKEFLAGS "OPT_FAST=-O2 OPT_GLOBAL=-O1" \
        -y "$core_source/rtl" "$core_source/rtl/fib_core.v" "$core_source/sim/main.cpp" \
        --Mdir "$work/build" -o ../core >"$work/log" 2>&1 || fail "verilator failed: $(cat "$work/log")"
}

# Takes the further arguments of main.cpp. Its process id is then $core.
start_core() {
    "$work/core" "$work/window" "$@" &
    core=$!
    until [[ -e $work/window ]]; do
        kill -0 "$core" 2>/dev/null || fail "the simulation has ended"
        sleep 0.05
    done
}

# Usage: start_card PROFILE ARGUMENT... Its process id is then $card, and its address $address.
# shellcheck disable=SC2034
start_card() {
    local line
    rm -f "$work/announcements"
    mkfifo "$work/announcements"
    "$fibforge" card --device "mmap:$work/window" --profile "$@" >"$work/announcements" &
    card=$!
    while read -r -t 1800 line; do
        address=${line##* }
        [[ $line != "card listening"* ]] || return 0
    done <"$work/announcements"
    fail "the card has not started"
}
