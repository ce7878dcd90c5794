# shellcheck shell=bash
# Reads an export's Verilog header, for simulate and synthesize. The caller defines `fail`.

# parameter NAME: its value, or nothing.
parameter() {
    sed -n "s/^localparam $1 = \"\{0,1\}\([^\";]*\).*/\1/p" "$header"
}

# read_header DIRECTORY TABLE: sets `header` and `engine`.
read_header() {
    header=$1/$2.vh
    [[ -f $1/manifest.json ]] || fail 1 "$1 is not a finished export: it has no manifest.json"
    grep -qF "\"$2.vh\"" "$1/manifest.json" || fail 1 "there is no table $2; choose one with --table"
    local scheme
    scheme=$(parameter SCHEME)
    case $scheme in
    nha:layout=skip*) export engine=nha_skip ;;
    nha:layout=tuned* | range:* | bittrie:* | frames:* | comb:store=index*) export engine=${scheme%%:*} ;;
    *) fail 1 "table $2 is $scheme; there are engines for nha (tuned or skip), range, bittrie, frames and comb (index)" ;;
    esac
}

# unroll: after read_header, takes the unrolled engine, and sets `level_rows` to its LEVEL_ROWS.
unroll() {
    [[ $engine == bittrie ]] || fail 1 "--unrolled is for bittrie, and table $(parameter TABLE) is $(parameter SCHEME)"
    [[ $(parameter FORMAT) == readmemh ]] || fail 1 "--unrolled needs an export with --format readmemh"
    engine=bittrie_unrolled
    local word end first digits=
    end=$(parameter SRAM_DEPTH)
    # A level's rows end where the next level's begin.
    while read -r word; do
        first=$((16#${word: -8}))
        digits+=$(printf %08x $((end - first)))
        end=$first
    done < <(tac "${header%/*}/$(parameter LEVELS_FILE)")
    export level_rows="$((4 * ${#digits}))'h$digits"
}

# share_pool NAME: after read_header, takes the engine for that table and this one. Sets `second_header`,
# and the engine's POOL_UNITS and EXACT as `pool_units` and `exact`.
share_pool() {
    local name first=$header pool units
    name=$(parameter TABLE) pool=$(parameter POOL_FILE) units=$(parameter UNITS) exact=$(parameter EXACT)
    [[ $engine == range ]] || fail 1 "--beside is for range, and table $name is $(parameter SCHEME)"
    [[ $1 != "$name" ]] || fail 2 "--beside needs another table than $name"
    [[ -f ${header%/*}/$1.vh ]] || fail 1 "there is no table $1; add one with --table $1:KIND=INPUT"
    header=${first%/*}/$1.vh
    [[ $(parameter POOL_FILE) == "$pool" ]] ||
        fail 1 "tables $name and $1 share no pool; both must be range, with the same key, columns and hop"
    pool_units=$(($(parameter POOL_DEPTH) / $(parameter COLUMNS)))
    ((units + $(parameter UNITS) == pool_units)) ||
        fail 1 "the pool of $name and $1 holds a third table, and the engine searches two"
    exact=$((exact + 2 * $(parameter EXACT)))
    export second_header=$header
    header=$first engine=range_pool
}
