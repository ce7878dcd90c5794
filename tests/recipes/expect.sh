# shellcheck shell=bash disable=SC2154
# Comparing the card with the daemon's own table.

# This only ends a step that would never pass.
patience=${PATIENCE:-90}

server_status() { at_home "$fibforge" status --server 127.0.0.1:50050 "$@"; }

# Whether the daemon's table has a line for each pattern, and none for those that start with "!".
table_shows() {
    local pattern
    for pattern; do
        if [[ $pattern == !* ]]; then
            ! grep -qx "${pattern#!}" "$work/table.txt" || return 1
        else
            grep -qx "$pattern" "$work/table.txt" || return 1
        fi
    done
}

# The card must have as many routes as the daemon, and answer alike around every prefix that anyone has had.
card_equals_table() {
    local routes
    routes=$(at_home "$fibforge" status --card 127.0.0.1:50051 --json | jq '[.tables[].routes] | add')
    if ! cmp -s "$work/table.txt" "$work/answered-table.txt"; then
        # shellcheck disable=SC2046
        python3 -S "$root/tests/recipes/answers.py" $(prefixes4) $(prefixes6) <"$work/table.txt" >"$work/due.txt"
        cp "$work/table.txt" "$work/answered-table.txt"
    fi
    cut -f1 "$work/due.txt" | at_home "$fibforge" lookup --card 127.0.0.1:50051 >"$work/answers.txt" 2>&1
    [[ $routes == $(wc -l <"$work/table.txt") ]] && cmp -s "$work/due.txt" "$work/answers.txt"
}

# Usage: expect STEP [PATTERN]...
# The daemon's table must show the step's effect, and be the same before and after the card is compared with it.
expect() {
    local step=$1 deadline=$((SECONDS + patience)) patterns=("${@:2}") node marker pattern
    for node in "${present[@]}"; do
        for marker in $(markers "$node"); do patterns+=("$marker .*"); done
    done
    while ((SECONDS < deadline)); do
        sleep 1
        daemon_table | sort >"$work/table.txt" || continue
        table_shows "${patterns[@]}" || continue
        card_equals_table || continue
        daemon_table | sort | cmp -s - "$work/table.txt" || continue
        echo "${SECONDS}s, $step: the card holds the daemon's $(wc -l <"$work/table.txt") routes"
        return
    done
    echo "$daemon $setup, $step: the card never matched the daemon"
    for pattern in "${patterns[@]}"; do
        table_shows "$pattern" || echo "the daemon's table fails $pattern"
    done
    server_status || true
    diff "$work/due.txt" "$work/answers.txt" | head -20 || true
    return 1
}

# Usage: expect_status STEP JQ_FILTER
expect_status() {
    local deadline=$((SECONDS + patience))
    while ((SECONDS < deadline)); do
        server_status --json >"$work/status.json" || true
        if [[ $(jq "$2" "$work/status.json") == true ]]; then
            echo "${SECONDS}s, $1"
            return
        fi
        sleep 1
    done
    echo "$daemon $setup, $1: the status never showed $2"
    server_status
    return 1
}

# For a feed that cannot give a right table.
end_with_alarm() {
    expect_status "an alarm says $1" "any(.alarms[]; contains(\"$1\"))"
    echo "every step has passed"
    exit
}
