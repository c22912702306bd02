#!/usr/bin/env bash
# In mode local-mirror, the only lender is killed under live swap. The disk serves and fills another,
# and every word comes back right.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/plug.sh
. "$TESTS/lib/plug.sh"

MODE=local-mirror
truncate --size 256M disk
trader t
lender a
GUEST_DISK=disk guest in_guest
