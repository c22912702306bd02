#!/usr/bin/env bash
# A whole process that uses librpswap stays within the budget, 8 MiB and 0.5% of the region.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/library.sh
. "$TESTS/lib/library.sh"

export_from_nbdkit kit
for plan in 'mru 16 1' 'lru 64 32' 'auto 256 8'; do
    read -r policy size_mib budget_mib <<<"$plan"
    peak=$("${AS_NOBODY[@]}" footprint "$(uri kit)" "$policy" "$size_mib" "$budget_mib")
    bound=$(((budget_mib + 8) * MIB + size_mib * MIB / 200))
    echo "$plan: $((peak / 1024)) KiB at most, of $((bound / 1024))"
    check "$peak > $budget_mib * $MIB && $peak <= $bound" "resident memory"
done
