#!/usr/bin/env bash
# A lender hears nothing from its client, though the client hears it, and it still advertises.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
cut_off c a
degrades
lender spare
heals
survives_next_loss
