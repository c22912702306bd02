#!/usr/bin/env bash
# A lender that is stopped for nine tenths of each second is replaced, while fio verifies.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

stutter() {
    until [[ -e steady ]]; do
        kill -STOP "${pid[$1]}"
        sleep 0.9
        kill -CONT "${pid[$1]}"
        sleep 0.1
    done
}

trader t
lender a
client c --size 8M --stretch 4M
lender spare
start_verifying c
start stutter stutter a
wait_for logged c 'lender a .*stalls for most of each second'
wait_for holds c '[.lenders[].name] == ["spare"] and .health == "healthy"'
stop_verifying c
touch steady
finish stutter
