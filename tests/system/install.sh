#!/usr/bin/env bash
# make install and make uninstall, from a checkout with nothing built.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/installed.sh
. "$TESTS/lib/installed.sh"
# shellcheck source=tests/lib/links.sh
. "$TESTS/lib/links.sh"
# shellcheck source=tests/lib/library-installed.sh
. "$TESTS/lib/library-installed.sh"

run_make() {
    env -u BUILD make -C clone -j2 CFLAGS=-O0 "$@" 2>&1 | tee make.log >/dev/null
}

run_make install DESTDIR="$PWD/staged here" PREFIX=/opt/rp
grep -q '^ExecStart=-/opt/rp/bin/rpclient' 'staged here/opt/rp/lib/systemd/system/rpclient.service'
cmp clone/etc/rpswap.conf 'staged here/etc/rpswap/rpswap.conf'
installed_manual_is_whole "$PWD/staged here" /opt/rp
[[ ! -e /etc/rpswap && ! -s systemctl.log ]] || fail "a staged install reached outside DESTDIR"
run_make uninstall DESTDIR="$PWD/staged here" PREFIX=/opt/rp
! find 'staged here' ! -type d | grep . || fail "uninstalling left files"

# The lender is unprivileged, and must read the settings whatever root's umask.
(umask 077 && run_make install)
[[ $(stat --format %a /etc/rpswap{,/rpswap.conf} | xargs) == '755 644' ]] || fail "wrong modes"
units_are_whole /usr/local/lib/systemd/system
man --where 7 rpswap

mv clone elsewhere
hide_checkout
page_from /usr/local/bin
library_is_whole /usr/local
mv elsewhere clone

cp /etc/rpswap/rpswap.conf edited.conf
run_make install
echo rpsrvd.service >active
! run_make uninstall || fail "it was uninstalled from under rpsrvd.service"
logged make 'First run: systemctl stop rpsrvd'
: >active
run_make uninstall
[[ ! -e /usr/local/bin/rpclient ]] || fail "uninstalling left the programs"
cmp edited.conf /etc/rpswap/rpswap.conf
cmp key /etc/rpswap/cluster.key
no_unit_was_touched
intact c
stop c
stop a
stop t
