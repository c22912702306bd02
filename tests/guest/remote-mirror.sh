#!/usr/bin/env bash
# In mode remote-mirror, a lender is killed under live swap, and every word comes back right.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/plug.sh
. "$TESTS/lib/plug.sh"

MODE=remote-mirror
trader t
lender a
lender b
guest in_guest
