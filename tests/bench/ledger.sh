#!/usr/bin/env bash
# What the ledger adds to the processor time of a 4 KiB request in the NBD server.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

for work in read write; do
    for depth in 1 32; do
        for ((round = 0; round < ROUNDS; round++)); do
            times=$(ledgercost "$work" "$depth")
            read -r plain_ns recorded_ns <<<"$times"
            sample "$work-$depth-plain" "$plain_ns"
            sample "$work-$depth-recorded" "$recorded_ns"
            sample "$work-$depth-added" "$recorded_ns - $plain_ns"
        done
        figure "$work-$depth-plain" ns "$work, depth $depth, without a ledger"
        figure "$work-$depth-recorded" ns "$work, depth $depth, with one"
        figure "$work-$depth-added" ns "$work, depth $depth, added"
    done
done
