#!/usr/bin/env bash
# Under each policy, eight threads check every word of a region of librpswap against a model, through
# resizes, pins and advice. It runs on nbdkit: as nobody, and as root under ThreadSanitizer.
# SEED replays the choices of a run, though not its timing. SEEDS is how many to try.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/library.sh
. "$TESTS/lib/library.sh"

export_from_nbdkit kit
first=${SEED:-$RANDOM}
for ((seed = first; seed < first + ${SEEDS:-1}; seed++)); do
    for policy in fifo lru mru auto chooser; do
        "${AS_NOBODY[@]}" churn "$(uri kit)" "$policy" "$seed" 1000
        # ThreadSanitizer cannot start where the kernel spreads addresses widely.
        TSAN_OPTIONS=halt_on_error=1 setarch --addr-no-randomize \
            "$BUILD/thread-sanitized/churn" "$(uri kit)" "$policy" "$seed" 250
    done
done

start read-only nbdkit --foreground --unix read-only.nbd --readonly memory 16M
wait_for nbdinfo --size "$(uri read-only)"
refused 1 'is read-only' churn "$(uri read-only)" auto 1 1
