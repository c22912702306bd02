#!/usr/bin/env bash
# Nothing is lost when each end drops 5% of the datagrams that reach it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

lossy a c
trader t
lender a
client c --size 16M

verify c
expect c '.health == "healthy"'
for name in a c; do
    check "$(dropped $name) > 100" "datagrams dropped at $name"
done
