#!/usr/bin/env bash
# An upgrade applies the settings that have changed, names those that need a restart, and keeps what
# rpctl has tuned. It also works while a lender is silent, and with lenders of the first release.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/upgrade.sh
. "$TESTS/lib/upgrade.sh"

settings() {
    printf '%s\n' '[rpclient]' "$@" >conf
}

MODE=remote-mirror
trader t
lender a
PATH=$BUILD/released/bin:$PATH lender b
settings 'cache = 4M' 'stretch = 16M'
client c --config conf
fill c 64M

rpctl --control c.ctl cache --size 96M --policy fifo
rpctl --control c.ctl qos --slice 5ms
fill c 64M
expect c '.cache.dirty_pages > 8192'
upgrade c
expect c ".cache | .budget_bytes == 96 * $MIB and .policy == \"fifo\""
rpctl --control c.ctl qos | grep 'Guaranteed 5 ms'
intact c

settings 'cache = 8M' 'cache-policy = mru' 'qos-slice = 7ms' 'stretch = 8M'
mv key first.key
rpctl keygen key
upgrade c
grep 'need a restart: stretch\.' upgrade.out
grep 'The client still holds the keys' upgrade.out
mv first.key key
expect c ".cache | .budget_bytes == 8 * $MIB and .policy == \"mru\""
rpctl --control c.ctl qos | grep 'Guaranteed 7 ms'
intact c

freeze a
fill c 32M
wait_for holds c '.health == "degraded"'
upgrade c
intact c
expect c '.health == "degraded"'
thaw a
wait_for holds c '.health == "healthy"'
crash b
intact c
stop c

# A cache that cannot grow keeps its size. One whose pages have no room is not shrunk.
MODE=remote
settings 'cache = 32M'
client d --config conf --reserve 1M
settings "cache = $(awk '$1 == "MemTotal:" { print $2 - 1024 }' /proc/meminfo)K"
upgrade d
grep 'The cache keeps its earlier size' upgrade.out
expect d ".cache.budget_bytes == 32 * $MIB"
stop d
stop a
lender a --lend-max 4M
settings 'cache = 32M'
client d --config conf --reserve 1M
fill d 20M
wait_for holds d '.room.state == "low"'
upgrade d
intact d
expect d '.health == "healthy" and .write_errors == 0'
