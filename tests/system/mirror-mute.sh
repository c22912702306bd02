#!/usr/bin/env bash
# A lender still takes writes, and still advertises, but nothing from it reaches its client.
# shellcheck source=tests/lib/mirrored.sh
. "$(dirname "$0")/../lib/mirrored.sh"

busy_client
cut_off a c
degrades
lender spare
heals
survives_next_loss
