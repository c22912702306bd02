# shellcheck shell=bash
# The heap allocations of client c, which runs with preload_allocations.so.

# shellcheck disable=SC2154 # tests/lib.sh sets pid
allocations() {
    od -An -td8 "allocations.${pid[c]}"
}

# settled: it has made none for a while, and $before is their number.
settled() {
    before=$(allocations)
    sleep 0.5
    (($(allocations) == before))
}
