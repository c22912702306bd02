#!/usr/bin/env bash
# The cache's settings, what it refuses, and what it reports.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/cache.sh
. "$TESTS/lib/cache.sh"

local_client=(rpclient --mode local --size 8M --disk c.disk --control c.ctl --socket c.nbd)
ram_kib=$(awk '$1 == "MemTotal:" { print $2 }' /proc/meminfo)

refused 2 'cache of 1 MiB is too small; give at least 2 MiB' "${local_client[@]}" --cache 1M
refused 2 "more than this host's .* of RAM" "${local_client[@]}" --cache $((ram_kib + 4))K
refused 2 'cache-policy' "${local_client[@]}" --cache-policy best

# Without the swap protections, a cache that cannot be locked still works.
start c prlimit --memlock=65536 setpriv --bounding-set -ipc_lock "${local_client[@]}"
wait_for nbdinfo --size "$(uri c)"
expect c 'has("cache") | not'
cache | grep 'The cache is off'
refused 1 'too small' cache --size 1M
refused 1 'of RAM' cache --size $((ram_kib + 4))K
refused 2 'policy' cache --policy best
resize_mib 2
resize_mib 4
cache | grep 'not locked'

# Growth stops at what is available, plus free swap up to a budget of a quarter of RAM.
printf 'MemTotal: 163840 kB\nMemAvailable: 16384 kB\nSwapFree: 0 kB\n' >meminfo
mount --bind meminfo /proc/meminfo
refused 1 'needs 60 MiB more memory, .* can spare only 16 MiB' cache --size 64M --policy fifo
expect c '.cache.policy == "auto"'
resize_mib 20
printf 'MemTotal: 163840 kB\nMemAvailable: 0 kB\nSwapFree: 999999 kB\n' >meminfo
resize_mib 40
refused 1 'can spare only 0 B' cache --size 41M
umount /proc/meminfo
stop c
check "$(grep -c "cannot lock the cache's memory.*ulimit -l" c.log) == 1" "warnings"

trader t
client c --mode local --size 8M --disk c.disk --cache 2M --cache-policy mru --prefetch no
expect c '.cache | .policy == "mru" and .policy_in_force == "mru" and (.prefetch | not)'
cache --policy auto --prefetch yes | grep 'policy: auto, now'
fill c 8M
intact c
rpctl --control c.ctl metrics >metrics.out
for field in hits late_hits misses prefetched prefetch_used; do
    grep -x "rpswap_client_cache_${field}_total{.*} $(status c ".cache.$field")" metrics.out
done
expect c '.cache | .hits + .late_hits + .misses == 2048 and .prefetch_used > 0'
rpctl --control c.ctl status

# A stop that comes during a resize is still a clean one.
cache --size 256M &>/dev/null &
wait_for holds c ".cache | .resizing or .budget_bytes == 256 * $MIB"
stop c
wait $! || true
