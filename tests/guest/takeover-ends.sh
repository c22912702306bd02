#!/usr/bin/env bash
# How a client with a standby ends: by a signal to either process, with both killed at once, or with
# its shared state damaged. The last two give errors promptly, and never wrong bytes.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

# shellcheck disable=SC2154 # guest/init sets $client
in_guest() {
    # shellcheck source=tests/guest/takeovers
    . /bin/takeovers

    begin() {
        client --device /dev/nbd0 --size 8M --stretch 1M "$@"
        wait_for attached
        dd if=/tmp/data of=/dev/nbd0 bs=64k oflag=direct status=none
    }

    read_back() {
        dd if=/dev/nbd0 of=/tmp/read bs=64k count=16 iflag=direct status=none
    }

    # damage NAME SOURCE: overwrite that part of the shared memory, and kill the serving process.
    damage() {
        local fd
        for fd in "/proc/$client/fd/"*; do
            [ "$(readlink "$fd")" != "/memfd:rpswap-$1 (deleted)" ] || break
        done
        kill -STOP "$client"
        dd if="$2" of="$fd" bs=4k count=16 conv=notrunc status=none 2>/dev/null || true
        kill -KILL "$client"
    }

    head -c 1048576 /dev/urandom >/tmp/data

    # The standby is protected like the first process, and passes a request to stop on to it.
    begin
    standby=$(standby_pid)
    grep -qx -- -1000 "/proc/$standby/oom_score_adj" || fail "the OOM killer may choose the standby"
    grep -q '^VmLck:.*[1-9]' "/proc/$standby/status" || fail "the standby is not locked"
    [ "$(cut -d ' ' -f 41 "/proc/$standby/stat")" = 1 ] || fail "the standby is not SCHED_FIFO"
    ask metrics | grep 'standby_state{.*state="ready"} 1'
    kill "$standby"
    wait "$client" || fail "rpclient exited with status $?"
    has_ended || fail "a process is left"

    # The one who started it sees its death, and a paused process is not replaced.
    begin
    kill -STOP "$client"
    sleep 2
    kill -CONT "$client"
    [ "$(serving_pid)" = "$client" ] || fail "a paused process was replaced"
    echo '|/bin/true' >/proc/sys/kernel/core_pattern # the kernel then logs each dump that it gives up
    kill -SEGV "$client"
    status=0
    wait "$client" || status=$?
    [ $status = 139 ] || fail "exit status $status after SIGSEGV"
    ! dmesg | grep RLIMIT_CORE || fail "the kernel began a core dump, which waits for every thread"
    read_back
    cmp /tmp/data /tmp/read
    ask status | grep "takeovers: 1 crash, .* process $client died of SIGSEGV"
    ask metrics | grep 'crashes_total{.*} 1'

    # die_reading PID...: a read is in flight as they die, since its lender is frozen.
    die_reading() {
        on_host freeze a
        read_back &
        reader=$!
        wait_for grep '^ *[1-9]' /sys/block/nbd0/inflight
        kill -STOP "$@" && kill -KILL "$@"
        on_host thaw a
        WAIT_S=10 wait_for grep 'so has its standby' /tmp/client.log
        if wait "$reader"; then fail "a read succeeded without a client"; fi
        wait_for has_ended
        wait_for detached
    }

    wait_for standby_pid
    die_reading "$(serving_pid)" "$(standby_pid)"

    # The same, halfway through an upgrade.
    LD_PRELOAD=/bin/preload_slow_return.so begin
    echo "$client" >gate
    ask upgrade &
    wait_for grep '^State:.T' "/proc/$client/status"
    die_reading "$(serving_pid)" "$client"

    # A crash undoes the shrinking of the cache for an upgrade.
    begin --size 32M --cache 24M --dead-after 60s
    dd if=/dev/urandom of=/dev/nbd0 bs=1M seek=1 count=19 iflag=fullblock oflag=direct status=none
    on_host freeze a
    ask upgrade &
    wait_for sh -c 'rpctl --control /run/client.ctl status | grep resizing'
    kill -KILL "$client"
    on_host thaw a
    wait_for sh -c 'rpctl --control /run/client.ctl status | grep "cache: .* of 24 MiB" |
        grep -v resizing'
    read_back
    cmp /tmp/data /tmp/read
    kill "$(serving_pid)"
    wait_for has_ended

    for harm in 'state /dev/urandom' 'state /dev/zero' 'ledger /dev/urandom' 'head /dev/urandom'; do
        wait_for detached
        begin
        # shellcheck disable=SC2086
        damage $harm
        if read_back 2>/dev/null && [ -s /tmp/read ]; then fail "no error after damage to $harm"; fi
        wait_for has_ended
        grep -E 'damaged|are lost' /tmp/client.log || fail "the log does not name the damage"
    done

    wait_for detached
    mkdir /opt
    cp /bin/rpclient /opt/
    /opt/rpclient --mode local --disk /dev/vda --size 1M --device /dev/nbd0 \
        --control /run/client.ctl 2>/tmp/client.log &
    client=$!
    wait_for sh -c 'rpctl --control /run/client.ctl status | grep "standby: ready.*no watchdog"'
    stop_client

    # A standby warns of its cgroup's limit. The server reads that when it dies, and must not have to
    # fetch it from swap.
    wait_for detached
    echo n >/sys/kernel/mm/lru_gen/enabled # it would keep the written page in the swap cache
    confine_mib 999
    begin
    echo 0 >/sys/fs/cgroup/cgroup.procs
    swap_on
    # shellcheck disable=SC2317 # wait_for calls it
    is_swapped_out() {
        echo 64M >/sys/fs/cgroup/hogs/memory.reclaim || true # most of it is locked
        grep -vx 0 /sys/fs/cgroup/hogs/memory.swap.current &&
            grep -x 'swapcached 0' /sys/fs/cgroup/hogs/memory.stat
    }
    (WAIT_S=4 wait_for is_swapped_out) >/dev/null || echo "Some of its pages have stayed in RAM."
    kill -KILL "$(standby_pid)"
    WAIT_S=20 wait_for sh -c 'rpctl --control /run/client.ctl status | grep "standby: ready"'
    grep 'lost the standby' /tmp/client.log
    stop_client

    wait_for detached
    begin --standby no
    [ "$(pidof rpclient)" = "$client" ] || fail "it has a standby"
    ask status | grep 'standby: none, it is turned off'
    stop_client
}

trader t
lender a
truncate --size 4M disk
GUEST_KERNEL=6.12 GUEST_MIB=320 GUEST_LIMIT_S=300 GUEST_DISK=disk guest in_guest \
    "$TESTS/guest/takeovers" "$BUILD/tests/tools/preload_slow_return.so"
