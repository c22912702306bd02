#!/usr/bin/env bash
# Without --control, any number of daemons start on one host, and rpctl finds the live ones.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

finds() {
    [[ $(rpctl status --json | jq --raw-output .name | sort | xargs) == "$*" ]]
}

lend() {
    start "$1" rpsrvd --key key --traders 127.0.0.1 --listen 127.0.0.1:0 --name "$1"
}

refused 1 'no rpswap daemon' rpctl status
refused 1 'found no rpsrvd' rpctl revoke

lend a
lend b
lend c
wait_for finds a b c
rpctl status >status.out
grep -qx 'lender: b' status.out
refused 1 'more than one rpsrvd.*--control' rpctl revoke
refused 1 'found no rpclient' rpctl qos

freeze b
refused 1 'did not answer' rpctl status >status.out
grep -qx 'lender: c' status.out

crash b
rpctl status >/dev/null
finds a c
lend d
wait_for finds a c d

stop a
stop c
finds d
rpctl revoke
rpctl resume
stop d
check "$(find /run/rpswap -type s | wc -l) == 0" "sockets left behind"

# Another user is refused, even where the modes have been opened up.
install -d -m 755 /run/open
install -m 755 "$BUILD/bin/rpctl" /run/open
start t rptrader serve --key key --listen 127.0.0.1 --control /run/open/t.ctl
wait_for rpctl --control /run/open/t.ctl status
as_nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups /run/open/rpctl)
refused 1 'permission denied' "${as_nobody[@]}" --control /run/open/t.ctl status
chmod 666 /run/open/t.ctl
refused 1 "only the daemon's owner" "${as_nobody[@]}" --control /run/open/t.ctl status
stop t
