#!/usr/bin/env bash
# The pause that an upgrade or a crash causes, and the memory that a standby takes.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

# longest_request SERIES MIB [COMMAND...]: among reads and writes of the first MIB, around COMMAND.
longest_request() {
    start load timed_fio --name load --uri "$(uri c)" --size "$2M" --rw randrw --bs 4k \
        --iodepth 8 --rate_iops 10000
    sleep 0.7
    "${@:3}" >>upgrade.log
    kill -0 "${pid[load]}" || fail "the load ended before the upgrade did"
    finish load
    sample "$1" "$(result '.jobs[0] | [.read, .write] | map(.lat_ns.max) | max') / 1e6"
}

# upgrades STORED_MIB CACHE
upgrades() {
    local series=$1-$2 round
    client c --size 4G --cache "$2"
    run_fio --name fill --uri "$(uri c)" --size "$1M" --rw write --bs 128k --iodepth 16 \
        --refill_buffers
    for ((round = 0; round < ROUNDS; round++)); do
        RUN_S=2 longest_request "$series-control" "$1" true
        longest_request "$series" "$1" rpctl --control c.ctl upgrade
    done
    expect c ".takeovers.upgrades == $ROUNDS and .health == \"healthy\""
    stop c
    figure "$series-control" ms "$1 MiB stored, cache $2: longest, no upgrade"
    figure "$series" ms "$1 MiB stored, cache $2: longest, upgrade"
    target "$(highest "$series")" '< 100' "longest request of all, in ms"
}

# shellcheck disable=SC2317 # the guest runs it
in_guest() {
    # shellcheck source=tests/guest/takeovers
    . /bin/takeovers

    # Pages that wait on the lists of each CPU count as used, and blur this by up to 1 MiB.
    free_kib() {
        awk '$1 == "MemAvailable:" { print $2 }' /proc/meminfo
    }

    # The first client raises the kernel's reserve, which changes what is available.
    for standby in no no yes; do
        before=$(free_kib)
        client --device /dev/nbd0 --size 96M --standby $standby
        wait_for attached
        sleep 3
        echo "taken $standby $((before - $(free_kib)))"
        stop_client
    done
    SEED=1
    press
    kills 12
    relent
}

crashes() {
    GUEST_KERNEL=$1 GUEST_MIB=224 guest in_guest "$TESTS/guest/takeovers" \
        "$BUILD/tests/tools/killer" >guest.log
    sed -n 's/.*to the server, then a read in \([0-9]*\) ms/\1/p' guest.log >"crash-$1.samples"
    figure "crash-$1" ms "Linux $1: a read after a crash"
    target "$(highest "crash-$1")" '< 3000' "longest of $(wc -l <"crash-$1.samples"), in ms"
    sample "standby-$1" "$(awk '$2 == "taken" { kib[$3] = $4 } END { print kib["yes"] - kib["no"] }' \
        guest.log) / 1024"
    target "$(median "standby-$1")" '> 0' "the standby and the watchdog take memory, in MiB"
    target "$(median "standby-$1")" '<= 16' "the standby and the watchdog, in MiB"
}

MODE=remote-mirror
"$TESTS/guest/fetch-kernel" 6.1 6.12
trader t
lender a --lend-max 5G
lender b --lend-max 5G
RUN_S=2 upgrades 64 0
RUN_S=2 upgrades 4096 0
RUN_S=15 upgrades 4096 512M # the cache is written out, and grows again
crashes 6.1
crashes 6.12
