#!/usr/bin/env bash
# Closing the terminal that started the daemons loses nothing.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

trader t
lender a
client c
fill c 1M
kill -HUP "${pid[t]}" "${pid[a]}" "${pid[c]}"
intact c
stop c
stop a
stop t
