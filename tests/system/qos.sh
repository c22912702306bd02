#!/usr/bin/env bash
# rpctl qos changes the terms of a running client, unless a lender would be over-committed.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# terms CLIENT REGEX [OPTION...]
terms() {
    rpctl --control "$1.ctl" qos "${@:3}" | tee terms.out
    grep -Eq "$2" terms.out || fail "the terms do not match '$2'"
}

trader t
lender a
client c --size 8M --qos-slice 6ms
client d --size 8M
fill d 8M
terms c '6 ms in every 10 ms \(60% .*plus spare'
terms d 'spare time only'

refused 1 'over-committed' rpctl --control d.ctl qos --slice 5ms
terms d 'spare time only'
terms d '4 ms in every 10 ms .*no spare' --slice 4ms --spare no
intact d

terms c '6 ms in every 20 ms \(30% ' --period 20ms
terms d '7 ms in every 10 ms .*no spare' --slice 7ms

borrow=(rpclient --key key --traders "$TRADERS" --size 8M --socket e.nbd --control e.ctl
    --start-timeout 1s)
refused 1 'over-committed' "${borrow[@]}" --qos-slice 1ms
refused 2 'longer than the period' "${borrow[@]}" --qos-slice 11ms
refused 2 'never be served' "${borrow[@]}" --qos-spare no
refused 2 'longer than the period' rpctl --control d.ctl qos --period 5ms
refused 2 'never be served' rpctl --control d.ctl qos --slice 0

terms d 'spare time only' --slice 0 --spare yes
terms c '\(100% ' --slice 20ms
