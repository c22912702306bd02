#!/usr/bin/env bash
# A lender restarts on the same port at once. It is known to be empty, and is filled again.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
crash a
lender a
intact c
heals
stores_mib $STILL_MIB a
survives_next_loss
