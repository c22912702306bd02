#!/usr/bin/env bash
# A lender is killed under fio. Another takes its place, and the client then survives a second loss.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
lender spare
crash a
heals
logged c 'health is now degraded: .*lender a\b'
survives_next_loss
