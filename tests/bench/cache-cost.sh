#!/usr/bin/env bash
# The cost of the cache's operations at 16 MiB and at 1 GiB, and the memory that it takes.
# Two controls show what the CPU's caches explain: the same operations confined to 256 pages of the
# full cache, and lz4 with a copy at random places of a plain array.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

SMALL_MIB=16
LARGE_MIB=1024
# The loads that wait for one another in a lookup, and that a plain array is spared: a bucket, an
# entry chained before the page's, the page's entry, and a neighbour in its list.
DEPENDENT_LOADS=4

# both SERIES MEANING
both() {
    figure "$1-$SMALL_MIB" ns "$2, $SMALL_MIB MiB"
    figure "$1-$LARGE_MIB" ns "$2, $LARGE_MIB MiB"
}

growth_ns() {
    calc "$(median "$1-$LARGE_MIB") - $(median "$1-$SMALL_MIB")"
}

# judge OPERATION CONTROL
judge() {
    target "$(calc "$(median "hot-$1-$LARGE_MIB") / $(median "hot-$1-$SMALL_MIB")")" '<= 1.25' \
        "$1 among 256 pages, large cache against small"
    target "$(calc "($(growth_ns "$1") - $(growth_ns "$2")) / $(median "load-$LARGE_MIB")")" \
        "<= $DEPENDENT_LOADS" "$1, growth beyond the plain array's, in loads from memory"
}

# The sizes take turns, so that a change in the machine's speed falls on both.
for ((round = 0; round < ROUNDS; round++)); do
    for mib in $SMALL_MIB $LARGE_MIB; do
        cachecost "$mib" >costs
        while read -r series value; do
            sample "$series-$mib" "$value"
        done <costs
    done
done

both hit "hit"
both miss "miss, with an eviction"
both write "write, with a write-out"
both hot-hit "among 256 pages: hit"
both hot-miss "among 256 pages: discard and miss"
both hot-write "among 256 pages: write"
both unpack "plain array: copy and unpack"
both pack "plain array: pack and copy"
both load "plain array: one dependent load"

judge hit unpack
judge miss pack
judge write pack
for mib in $SMALL_MIB $LARGE_MIB; do
    target "$(calc "$(highest "resident-$mib") / 1024")" "<= $((mib * 1024))" \
        "most resident memory beyond the cache's when off, in KiB"
done
