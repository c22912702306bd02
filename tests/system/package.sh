#!/usr/bin/env bash
# The Debian package, from building to purging. Running daemons outlive every step, and the
# client is upgraded in place.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/installed.sh
. "$TESTS/lib/installed.sh"
# shellcheck source=tests/lib/links.sh
. "$TESTS/lib/links.sh"
# shellcheck source=tests/lib/library-installed.sh
. "$TESTS/lib/library-installed.sh"

# As `dpkg`, without waiting for the index of man pages.
package() {
    dpkg --no-triggers "$@" 2>&1 | tee dpkg.log
}

env -u BUILD make -C clone deb &>make.log
mv clone/build/rpswap_*.deb rpswap.deb
mv clone/build/librpswap*.deb .
rm -r clone
lintian --fail-on error rpswap.deb
lintian --fail-on error librpswap*.deb
dpkg-deb --extract rpswap.deb unpacked
installed_manual_is_whole "$PWD/unpacked" /usr
hide_checkout

package --install rpswap.deb
[[ $(rpctl --version) == *" $(dpkg-deb --field rpswap.deb Version)" ]] ||
    fail "debian/changelog and the Makefile disagree on the version"
! pgrep '^rp' || fail "installing started a daemon"
units_are_whole /lib/systemd/system
page_from /usr/bin

package --install librpswap*.deb
library_is_whole /usr
package --purge librpswap-dev librpswap0

printf '%s.service\n' rpclient rpsrvd rptrader >active
package --install rpswap.deb
logged dpkg 'When convenient: systemctl restart rpsrvd'
logged dpkg 'The client now runs version'
[[ $(readlink "/proc/${pid[c]}/exe") == /usr/bin/rpclient ]] || fail "the old client still runs"
grep -q '^traders = ' /etc/rpswap/rpswap.conf
intact c

# An upgrade that fails says why, and does not fail dpkg.
echo 'colour = red' >>/etc/rpswap/rpswap.conf
package --install rpswap.deb
logged dpkg "unknown key 'colour'"
logged dpkg 'When convenient: systemctl restart rpclient'
intact c

for unit in rpclient rpsrvd; do
    echo "$unit.service" >active
    ! package --purge rpswap || fail "the package was removed from under $unit.service"
    logged dpkg "First run: systemctl stop $unit"
    units_are_whole /lib/systemd/system
done

# Daemons that were started by hand are no obstacle.
: >active
package --purge rpswap
[[ ! -e /usr/bin/rpclient ]] || fail "purging left the programs"
logged dpkg 'Keeping /etc/rpswap/cluster.key'
cmp key /etc/rpswap/cluster.key
no_unit_was_touched
intact c
stop c
stop a
stop t
