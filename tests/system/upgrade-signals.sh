#!/usr/bin/env bash
# Signals that come while a stand-in serves have their usual effect, and give the usual status.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/upgrade.sh
. "$TESTS/lib/upgrade.sh"

# Starts a client, and leaves its process stopped halfway through an upgrade.
stand_in() {
    PRELOAD=$BUILD/tests/tools/preload_slow_return.so client c --size 8M
    fill c 8M
    echo "${pid[c]}" >gate
    rpctl --control c.ctl upgrade &>caller.out &
    wait_for grep -q '^State:.T' "/proc/${pid[c]}/status"
    intact c
    standing_in=$(status c .pid)
    check "$standing_in != ${pid[c]}" "the serving process"
}

is_gone() {
    ! pgrep --exact rpclient --runstates R,S,D,T
}

trader t
lender a

stand_in
kill "${pid[c]}"
thaw c
finish c
wait_for holds a '.leased_bytes == 0'

# A read that cannot finish keeps the stand-in from handing back.
stand_in
freeze a
nbdcopy "$(uri c)" null: &>reader.out &
wait_for logged c 'gone silent'
thaw c
kill "${pid[c]}"
finish c
thaw a

stand_in
crash c
wait_for is_gone

stand_in
kill -KILL "$standing_in"
thaw c
status=0
wait "${pid[c]}" || status=$?
unset 'pid[c]'
check "$status == 1" "the exit status"
logged c "process $standing_in was killed during an upgrade"

# No descriptor of its own takes the place of a standard one that is closed.
daemon c bash -c 'exec "$@" <&- >&- 2>&-' - rpclient --key key --traders "$TRADERS" --size 8M \
    --mode remote --control c.ctl --socket c.nbd
wait_for nbdinfo --size "$(uri c)"
fill c 8M
upgrade c
upgrade c
intact c
stop c

# A client that is no swap keeps the scheduling that it was given.
client given --size 8M
chrt --batch --pid 0 "${pid[given]}"
upgrade given
chrt --pid "${pid[given]}" | grep SCHED_BATCH
