#!/usr/bin/env bash
# takeover.sh KERNEL MODE CACHE: one guest of `make soak-guest`.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/takeovers.sh
. "$TESTS/lib/takeovers.sh"

moves=yes
[[ $2 != local ]] || moves=no
GUEST_LIMIT_S=1800 takeover_scenario "$1" "$2" "$3" $moves
