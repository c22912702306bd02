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
    kill -SEGV "$client"
    status=0
    wait "$client" || status=$?
    [ $status = 139 ] || fail "exit status $status after SIGSEGV"
    read_back
    cmp /tmp/data /tmp/read
    ask status | grep "takeovers: 1 crash, .* process $client died of SIGSEGV"
    ask metrics | grep 'crashes_total{.*} 1'

    # A read is in flight when both die, since its lender is frozen.
    wait_for standby_pid
    victims="$(serving_pid) $(standby_pid)"
    on_host freeze a
    read_back &
    reader=$!
    wait_for grep '^ *[1-9]' /sys/block/nbd0/inflight
    # shellcheck disable=SC2086
    kill -STOP $victims && kill -KILL $victims
    on_host thaw a
    WAIT_S=10 wait_for grep 'so has its standby' /tmp/client.log
    if wait "$reader"; then fail "a read succeeded without a client"; fi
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
    begin --standby no
    [ "$(pidof rpclient)" = "$client" ] || fail "it has a standby"
    ask status | grep 'standby: none, it is turned off'
    stop_client
}

trader t
lender a
GUEST_KERNEL=6.12 GUEST_LIMIT_S=240 guest in_guest "$TESTS/guest/takeovers"
