#!/usr/bin/env bash
# A reload applies each daemon's changed settings, names those that need a restart, and changes
# nothing if the file is bad. A paused lender stays paused through a restart.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/rotation.sh
. "$TESTS/lib/rotation.sh"

# settings TRADERS LENDER_LINE...
settings() {
    printf '%s\n' "traders = $1" '[rpclient]' "${CLIENT_LINE-}" '[rpsrvd]' "${@:2}" >conf
}

configured_lender() {
    daemon "$1" rpsrvd --config conf --key key --name "$1" --domain "$1" --control "$1.ctl" "${@:2}"
    wait_for status "$1" .name
}

lists() {
    TRADERS=$(address "$1") holds traders "[.lenders[].name] == $2"
}

touch conf
trader t --config conf --control t.ctl
trader u
settings "$(address t)" 'lend-max = 64M'
configured_lender a
wait_for lists t '["a"]'
daemon c rpclient --config conf --key key --name c --domain c --control c.ctl --socket c.nbd \
    --mode remote --size 64M --stretch 16M
wait_for nbdinfo --size "$(uri c)"
fill c 64M

# Other traders, a higher limit and a louder log.
CLIENT_LINE=$'cache = 4M\ndead-after = 2000' settings "$(address u)" 'lend-max = 128M' 'log-level = debug' \
    'listen = 0.0.0.0:7000' 'poll = 1s'
reload a
grep -x 'These settings have changed, but need a restart: listen.' reload.out
expect a ".advertised_bytes == 64 * $MIB"
wait_for lists u '["a"]'
wait_for lists t '[]'
reload t c
grep '^Warning: .*dead-after' reload.out
expect c ".cache.budget_bytes == 4 * $MIB and .health == \"healthy\""
crash t

# A fault anywhere keeps the good lines from taking effect too.
cp conf good.conf
settings "$(address u)" 'lend-max = 256M' 'max-threshold = 7%'
refused 1 'conf:6: max-threshold.*Nothing has changed' rpctl --control a.ctl reload
settings "$(address u)" 'lend-max = 256M'
chmod 644 key
refused 1 'others can read the key file' rpctl --control a.ctl reload
refused 1 'others can read the key file' rpctl --control c.ctl reload
chmod 600 key
settings nowhere.invalid 'lend-max = 256M'
refused 1 'none of the new traders has an address' rpctl --control a.ctl reload
refused 1 'none of the new traders has an address' rpctl --control c.ctl reload
expect a ".advertised_bytes == 64 * $MIB"
expect c ".cache.budget_bytes == 4 * $MIB"

# A lower limit sends the excess to a lender that the client finds through its new trader.
TRADERS=$(address u)
lender b
settings "$TRADERS" 'lend-max = 32M'
reload a
wait_for holds a ".leased_bytes == 32 * $MIB"
wait_for holds b ".leased_bytes == 32 * $MIB"
intact c

settings "$TRADERS" 'max-threshold = 12%'
reload a
logged a 'reloaded the settings'
check "$(status a .advertised_bytes) < $(status b .advertised_bytes)" "an advert under 1% of RAM"

# Only 'rpctl resume' ends a pause, and a stop is none.
settings "$TRADERS"
reload a
rpctl --control a.ctl revoke
crash a
configured_lender a
expect a '.state == "paused" and .advertised_bytes == 0'
logged a 'still paused'
stop a
configured_lender a
expect a '.state == "paused"'
rpctl --control a.ctl resume
stop a
configured_lender a
expect a '.state == "lending" and .advertised_bytes > 0'
stop a
configured_lender a --state-dir /proc/none
rpctl --control a.ctl revoke 2>&1 | grep 'A restart will end the pause'
intact c
