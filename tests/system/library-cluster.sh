#!/usr/bin/env bash
# With no privileges, a program pages to rpclient through librpswap while a lender is killed and the
# client is upgraded. When the client is gone or hangs for good, the program gets SIGBUS.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/upgrade.sh
. "$TESTS/lib/upgrade.sh"
# shellcheck source=tests/lib/library.sh
. "$TESTS/lib/library.sh"

own_client() {
    daemon c "${AS_NOBODY[@]}" rpclient --key key --traders "$TRADERS" --mode remote-mirror \
        --size 8M --stretch 1M --domain c --control c.ctl --socket c.nbd
    wait_for nbdinfo --size "$(uri c)"
}

keeps_paging() {
    wait_for holds c ".reads > $(status c .reads) + 1000"
}

# Sooner than the default timeout of 30 s would, and with room for a busy machine.
ends_in_sigbus() {
    local status=0
    WAIT_S=20 wait_for test ! -e "/proc/${pid[program]}/fd/0"
    wait "${pid[program]}" 2>/dev/null || status=$?
    unset 'pid[program]'
    check "$status == 128 + $(kill -l BUS)" "the program's status"
    rm program.log
}

ulimit -c 0
trader t
lender a
lender b
own_client
start_churning program "$(uri c)" auto
keeps_paging
refused 1 'another region is using the export' churn "$(uri c)" auto 1 1
expect a '.stored_pages > 256'
crash a
wait_for holds c '.health == "degraded"'
keeps_paging
upgrade c
keeps_paging
stop_churning program
expect c '.takeovers.upgrades == 1'
wait_for holds b '.stored_pages == 0'
rm program.log

lender a
RPSWAP_TIMEOUT_MS=4000 start_churning program "$(uri c)" lru
keeps_paging
freeze c
ends_in_sigbus
thaw c

start_churning program "$(uri c)" mru
keeps_paging
crash c
ends_in_sigbus
