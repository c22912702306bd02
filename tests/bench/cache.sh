#!/usr/bin/env bash
# What the cache and its prefetch save, from traces replayed through the real cache. The figures
# are counts, and the same in every run. traces/record says how the traces were made.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

CACHE_MIB=4 # a sixth of each program's data

# replay NAME: NAME.json gets the rows `none`, `plain` and `friends` for `auto`, and `lru` and `mru`.
replay() {
    rpctl advise "$1.trace" --sizes "${CACHE_MIB}M" --json | jq '
        def row($policy; $prefetch):
            first(.results[] | select(.policy == $policy and .prefetch == $prefetch));
        if .complete and .dropped == 0 then . else error("the trace is not whole") end |
        {none: .no_cache, plain: row("auto"; false), friends: row("auto"; true),
         lru: row("lru"; false), mru: row("mru"; false)}' >"$1.json"
}

# value NAME FILTER
value() {
    jq --exit-status "$2" "$1.json"
}

heading() {
    printf '  %-32s %8s %11s %11s %11s %11s\n' "$1" 'hit rate' 'reads that' round pages pages
    printf '  %-32s %8s %11s %11s %11s %11s\n' '' '' wait trips read written
}

# row NAME ROW MEANING
row() {
    local cells
    read -ra cells < <(jq --raw-output ".$2 | [100 * .hit_rate, .waiting_reads, .round_trips,
        .pages_read, .pages_written] | @tsv" "$1.json")
    printf '  %-32s %7.1f%% %11d %11d %11d %11d\n' "$1, $3" "${cells[@]}"
}

# with_friends NAME FIELD: in % of the same cache's without them.
with_friends() {
    value "$1" "100 * .friends.$2 / .plain.$2"
}

heading "a cache of $CACHE_MIB MiB"
for name in matrix filter compress keyvalue; do
    xz --decompress --stdout "$TESTS/bench/traces/$name.trace.xz" >"$name.trace"
    replay "$name"
    row "$name" none "no cache"
    row "$name" plain "cache"
    row "$name" friends "cache and friends"
done

phases "$CACHE_MIB" 1 >phases.trace
replay phases
row phases lru LRU
row phases mru MRU
row phases plain auto

target "$(with_friends filter waiting_reads)" '<= 50' "filter, reads that wait with friends, in %"
target "$(with_friends keyvalue pages_read)" '< 105' "keyvalue, pages read with friends, in %"
target "$(with_friends keyvalue waiting_reads)" '< 105' "keyvalue, reads that wait with friends, in %"
target "$(value keyvalue '100 * .friends.prefetched / .friends.reads')" '< 5' \
    "keyvalue, prefetch turns off: pages prefetched for 100 reads"
target "$(value phases '100 * .plain.waiting_reads / ([.lru, .mru] | map(.waiting_reads) | min)')" \
    '<= 100' "phases, misses of auto, in % of the better of LRU and MRU"
