#!/usr/bin/env bash
# On Linux 6.12, a mirrored client is upgraded and killed under live swap, also as its pages move.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/takeovers.sh
. "$TESTS/lib/takeovers.sh"

takeover_scenario 6.12 remote-mirror 0 yes
