#!/usr/bin/env bash
# A lender can tell beforehand, and says afterwards, when its going costs a client a copy. With
# --keep-copies it never does, even if the room that it counted on is gone.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

revoke() {
    rpctl --control a.ctl revoke "$@" 2>&1 | tee revoke.out
}

MODE=remote-mirror
trader t
lender a
lender b
lender twin --domain b
lender own --domain c
client c --size 16M --stretch 2M
fill c 16M

# Neither the other copy's domain nor the client's own has room that is of use.
revoke --dry-run
grep -E '^c +16 MiB +0 B +0 B +16 MiB +0 B$' revoke.out
refused 1 '16 MiB would lose a copy.*Nothing has changed' rpctl --control a.ctl revoke --keep-copies
refused 1 '16 MiB would lose a copy' rpctl --control a.ctl revoke --keep-copies --dry-run
refused 2 'keep-copies.*force' rpctl --control a.ctl revoke --keep-copies --force
refused 1 'no client named' rpctl --control a.ctl revoke --dry-run --client nobody
expect a ".state == \"lending\" and .leased_bytes == 16 * $MIB"

lender d --lend-max 6M
revoke --dry-run
grep -E '^c +16 MiB +6 MiB +0 B +10 MiB +0 B$' revoke.out
revoke --dry-run --keep-copies --amount 4M
stop d

# This one still has its advert, but takes nothing.
lender d --poll 1h
freeze d
! revoke --keep-copies --timeout 8s || fail "the pages found room"
grep 'would lose a copy' revoke.out
expect a ".leased_bytes == 16 * $MIB"
thaw d
wait_for holds a '.leased_bytes == 0'
! logged c 'health is now' || fail "the client's health changed"

rpctl --control d.ctl revoke 2>&1 | grep 'gave up 16 MiB of copies'
logged d 'client c has given up a copy'
wait_for holds c '.health == "degraded"'
rpctl --control a.ctl resume
wait_for holds c '.health == "healthy"'
stop a
logged a 'client c has given up a copy'
intact c
stop c

# An only copy stays, and a client of the first release can promise nothing.
stop twin
stop own
stop d
client c --mode remote --size 4M
! rpctl --control b.ctl revoke --dry-run >revoke.out || fail "an only copy can move"
grep -E '^c +4 MiB +0 B +0 B +0 B +4 MiB$' revoke.out
stop c
PATH=$BUILD/released/bin:$PATH client old --mode remote --size 4M
refused 1 'client old cannot say' rpctl --control b.ctl revoke --keep-copies
