#!/usr/bin/env bash
# On Linux 6.1, a client with a cache and a disk is upgraded and killed under live swap.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/takeovers.sh
. "$TESTS/lib/takeovers.sh"

takeover_scenario 6.1 local-mirror 4M no
