#!/usr/bin/env bash
# A lender is cut off for UDP only. It still grants leases, which must not pass for copies.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
drop a 'meta l4proto udp'
degrades
lender spare
heals
survives_next_loss
