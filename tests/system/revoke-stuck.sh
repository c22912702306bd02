#!/usr/bin/env bash
# With nowhere to move an only copy, revoke fails and loses nothing. Only --force drops pages,
# which then read as errors and never as zeros.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

unreadable() {
    if io c "read $1 4k" >/dev/null; then
        fail "the lost page at $1 was read"
    fi
    grep -q 'Input/output error' io.out
}

trader t
lender a
client c --size 16M --stretch 4M
fill c 16M

refused 1 'timed out after 2 s with 16 MiB of 16 MiB still lent: .*room.*kept' \
    rpctl --control a.ctl revoke --timeout 2s
intact c
expect c '.lost_pages == 0'

# An order lasts only as long as its rpctl does.
start order rpctl --control a.ctl revoke
wait_for logged order '^Waiting: '
refused 1 'still running' rpctl --control a.ctl resume
crash order
wait_for rpctl --control a.ctl resume
intact c

rpctl --control a.ctl revoke --force --timeout 1s 2>&1 | tee forced.out
grep -q 'dropped 16 MiB' forced.out
expect a '.leased_bytes == 0 and .stored_bytes == 0'
for offset in 0 5M 10M 16380k; do
    unreadable $offset
done
wait_for holds c '.health == "failed" and .lost_pages == 4096'

# Room that turns up later takes new writes, and does not turn lost pages into zeros.
lender b
io c 'write -P 7 0 4k' 'read -P 7 0 4k'
unreadable 4k
