#!/usr/bin/env bash
# Where the kernel refuses UDP GSO, both ends fall back to plain batches and stop asking.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

refusing=$BUILD/tests/tools/preload_no_gso.so
offloads_off a
offloads_off c
trader t
PRELOAD=$refusing lender a
PRELOAD=$refusing client c

verify c
stores_mib 60 a
for name in a c; do
    refusals=$(grep -c 'refused a GSO send' $name.log)
    check "$refusals >= 1 && $refusals <= 10" "GSO sends that $name tried"
done
