#!/usr/bin/env bash
# A lender freezes, misses a rewrite of every page, and thaws. None of its stale pages is ever used.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
freeze a
degrades
fill c ${STILL_MIB}M
thaw a
intact c
heals
expect a ".leased_bytes == 12 * $MIB"
survives_next_loss
