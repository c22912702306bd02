#!/usr/bin/env bash
# In every mode, with and without the cache, a client on a socket is upgraded while fio verifies.
# For whoever started it, it remains the same process.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/upgrade.sh
. "$TESTS/lib/upgrade.sh"

descriptors() {
    find "/proc/${pid[c]}/fd" -mindepth 1 -not -lname 'socket:*' | wc -l
}

trader t
lender a
lender b
for plan in 'remote 0' 'remote-mirror 4M' 'local-mirror 0' 'local 4M'; do
    read -r MODE cache <<<"$plan"
    client c --size 16M --stretch 4M --disk c.disk --cache "$cache"
    fill c 16M
    upgrade c
    intact c
    before=$(descriptors)

    # Parts of pages and large requests too, on two connections.
    start_verifying c --bsrange 512-1M --size 8M --numjobs 2 --offset_increment 8M
    for _ in 1 2 3; do
        writes=$(status c '.writes + (.cache.writes // 0)')
        wait_for holds c ".writes + (.cache.writes // 0) > $writes + 100"
        upgrade c
    done
    stop_verifying c
    check "$(descriptors) == $before" "descriptors after three more upgrades"
    expect c '.health == "healthy" and .read_errors + .write_errors + .bad_pages + .rollbacks == 0'
    expect c '.takeovers | .upgrades == 4 and .crashes == 0 and .recent[0].cause == "an upgrade"'
    expect c '.standby.state == "none"'
    check "$(grep -c 'upgrade is complete' c.log) == 4" "upgrades in the log"
    ! logged c 'warning|degraded' || fail "an upgrade caused a warning"
    stop c
    rm c.log
    [[ ! -e c.nbd && ! -e c.ctl ]] || fail "a socket is left"
    wait_for holds a '.leased_bytes == 0'
done

MODE=remote
client c
upgrade c
crash c
! pgrep --exact rpclient || fail "a killed client has left a process"
