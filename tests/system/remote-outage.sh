#!/usr/bin/env bash
# With one copy and the default timeouts, an outage of 30 s only delays reads and writes.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

trader t
lender a
client c --size 16M
fill c 8M

cut_off a c
cut_off c a
start reader intact c
start writer io c 'write -P 7 12M 64k'
sleep 30
kill -0 "${pid[reader]}" || fail "the reads did not wait"
expect c '.health == "degraded"'

mend a
mend c
finish reader
finish writer
io c 'read -P 7 12M 64k'
wait_for holds c '.health == "healthy"'
expect c '.read_errors + .write_errors + .lost_pages == 0'
