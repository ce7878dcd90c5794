# shellcheck shell=bash
# What the tests of the XDP card share. Each takes the fibforge command as its argument.

fibforge=$1
here=$(dirname "${BASH_SOURCE[0]}")
# shellcheck source=deploy/xdp/network.sh
source "$here/../../deploy/xdp/network.sh"

fails() { ! "$@"; }

# Usage: expect WHAT COMMAND...
expect() {
    "${@:2}" >"$work/output" 2>&1 && echo "$1" && return
    echo "not so: $1" >&2
    cat "$work/output" >&2
    return 1
}

# Usage: says TEXT COMMAND...
says() {
    local output
    output=$("${@:2}" 2>&1) || true
    echo "$output"
    [[ $output == *"$1"* ]]
}

packets() { PYTHONDONTWRITEBYTECODE=1 python3 "$here/packets.py" "$lab" "$@"; }

# The value of one of the card's metrics, given with its labels.
metric() { packets metrics | awk -v name="fibforge_card_$1" '$1 == name { print int($2) }'; }

# Usage: counts VERDICT COMMAND... Whether the command raises that count, however it ends.
counts() {
    local before
    before=$(metric "packets_total{verdict=\"$1\"}")
    "${@:2}" || true
    (($(metric "packets_total{verdict=\"$1\"}") > before))
}
