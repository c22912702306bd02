#!/usr/bin/env bash
# A program dies, and an unmirrored lender then loses the mark that it left. It can still run again.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/library.sh
. "$TESTS/lib/library.sh"

trader t
lender a
client c --size 8M --stretch 1M
chown 65534 c.nbd
start_churning program "$(uri c)" auto
crash program
crash a
lender a
wait_for holds c '.health == "failed"'
churn "$(uri c)" auto 1 1
