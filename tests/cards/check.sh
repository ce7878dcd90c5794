#!/usr/bin/env bash
# Checks that the Python card conforms, that `conform` finds faulty ones, and that the card follows a server.
# It needs jq, a `python` with grpcio, and the generated stubs in PYTHONPATH.
# Example: tests/cards/check.sh target/debug/fibforge
set -euo pipefail
fibforge=$(realpath "${1:?give the path of a built fibforge}")
root=$(realpath "$(dirname "$0")/../..")
export PYTHONPATH=$root/examples/python${PYTHONPATH:+:$PYTHONPATH} PYTHONDONTWRITEBYTECODE=1

deadline_seconds=60
work=$(mktemp --directory)
started=()

clean_up() {
    local status=$?
    if ((${#started[@]})); then
        # Without a word from the shell about each, or from kill about one that has ended.
        { kill -KILL "${started[@]}" && wait "${started[@]}"; } 2>/dev/null || true
    fi
    ((status == 0)) || tail --lines 20 --verbose "$work"/*.log >&2
    rm -rf "$work"
}
trap clean_up EXIT

fail() {
    echo "error: $*" >&2
    exit 1
}

run() {
    timeout "$deadline_seconds" "$fibforge" "$@"
}

# Usage: start NAME COMMAND...
start() {
    local log=$work/$1.log
    shift
    : >"$log"
    "$@" >>"$log" 2>&1 &
    started+=("$!")
}

# Usage: await WHAT COMMAND...
await() {
    local what=$1 deadline=$((SECONDS + deadline_seconds))
    shift
    until "$@" >"$work/last-try.log" 2>&1; do
        ((SECONDS < deadline)) || fail "gave up waiting for $what"
        sleep 0.2
    done
}

# Usage: address_of NAME WORD. Prints the address that ends the line which NAME begins with WORD.
address_of() {
    local line="^$2 .* on 127\.0\.0\.1:[0-9]+$"
    await "$1 to listen" grep --quiet --extended-regexp "$line" "$work/$1.log"
    awk -v line="^$2 .* on " '$0 ~ line { print $NF; exit }' "$work/$1.log"
}

check_conforms() {
    local card
    start sound python "$root/examples/python/card.py" 127.0.0.1:0
    card=$(address_of sound card)
    run conform --card "$card" || fail "card.py does not conform"
}

# Usage: check_is_caught FAULT CHECK. Later checks may break too, from the state that this one leaves.
check_is_caught() {
    local fault=$1 expected=$2 card first_broken status=0
    start "$fault" python "$root/tests/cards/faulty.py" "$fault" 127.0.0.1:0
    card=$(address_of "$fault" card)
    run conform --card "$card" --json >"$work/conform.log" || status=$?
    ((status == 1)) || fail "conform exits with $status on the $fault card"
    first_broken=$(jq --raw-output 'first(.checks[] | select(.breach) | .name)' "$work/conform.log")
    [[ $first_broken == "$expected" ]] || fail "the $fault card breaks '$first_broken', not '$expected'"
    echo "the $fault card breaks '$expected'"
}

# Prints new routes and hops in both families. Of every three, one then moves and one is withdrawn.
print_updates() {
    local head='BGP4MP|1' peer='192.0.2.99|64509' i
    local announcement="$head|A|$peer|%s|64509|IGP|%s|0|0||NAG||\n"
    # shellcheck disable=SC2059 # The format is ours.
    for i in {1..90}; do
        printf "$announcement" "198.18.$i.128/25" "192.0.2.$((100 + i % 7))"
        printf "$announcement" "2001:db8:$i:8000::/49" "2001:db8::$((100 + i % 7))"
    done
    # shellcheck disable=SC2059
    for i in {1..90..3}; do
        printf "$announcement" "198.18.$i.128/25" 192.0.2.7
        printf "$announcement" "2001:db8:$i:8000::/49" 2001:db8::7
        echo "$head|W|$peer|198.18.$((i + 1)).128/25"
        echo "$head|W|$peer|2001:db8:$((i + 1)):8000::/49"
    done
}

# Usage: status_says --card|--server ADDRESS FILTER
status_says() {
    run status "$1" "$2" --json >"$work/status.log" && jq --exit-status "$3" "$work/status.log" >/dev/null
}

check_follows_a_server() {
    local routes=("$root/fixtures/route-server.mrt" "$work/updates.txt") card bmp server
    print_updates >"$work/updates.txt"
    printf '[feeds]\nquiet = 0.5\n' >"$work/serve.toml"

    # A card of its own, so that the patches which it counts are the server's.
    start follower python "$root/examples/python/card.py" 127.0.0.1:0
    card=$(address_of follower card)
    start serve "$fibforge" serve --config "$work/serve.toml" --bmp 127.0.0.1:0 --card "$card"
    bmp=$(address_of serve bmp)
    server=$(address_of serve server)
    # The rate paces the table too. In the pause the server syncs, so that the updates come as patches.
    start replay "$fibforge" replay "${routes[@]}" --bmp "$bmp" --rate 300 --pause 3s --hold

    await "the card to hold the last update" run verify --card "$card" "${routes[@]}"
    # A server installs the whole image after a refused patch, which would hide a card that takes few.
    status_says --card "$card" '.patches > .installs' || fail "the card has had too few patches"
    status_says --server "$server" '.ready and .alarms == []' || fail "the server has an alarm, or is not ready"
    echo "the card follows a server"
}

check_conforms
check_is_caught echo "takes patches"
check_is_caught lossy "takes patches"
check_is_caught anarchy "obeys the highest election id"
check_follows_a_server
