#!/usr/bin/env bash
# safety.sh KERNEL: rpgovernor on hosts that lack something, and among jobs and administrators that
# do not make its life easy. `make test-governor` runs it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/governor.sh
. "$TESTS/lib/governor.sh"

# shellcheck disable=SC2317,SC2154 # the guest runs it
in_guest() {
    # shellcheck source=/dev/null
    . /bin/governor

    # will_not_start REGEX OPTION...
    will_not_start() {
        local regex="$1"
        shift
        ! rpgovernor "$@" 2>/tmp/refusal.log || fail "it started with $*"
        grep -E "$regex" /tmp/refusal.log || fail "it did not say '$regex'"
    }

    # take_mib MIB CGROUP: at once, and for good. Nothing can reclaim a file in ramfs.
    take_mib() {
        (echo 0 >"$2/cgroup.procs" && exec dd if=/dev/zero of=/pinned/file bs=1M count="$1" status=none)
        sleep 2
        nothing_was_killed
        rm /pinned/file
    }

    someone_is_shielded() {
        is_protected a 8 || is_protected b 8 || is_protected c 8
    }

    # make_nest NAME: a child whose jobs have cgroups of their own.
    make_nest() {
        mkdir -p "$GROUP/$1" "/run/jobs/$1"
        echo +memory +cpu >"$GROUP/$1/cgroup.subtree_control"
    }

    find_held() {
        held=$(grep -lx 1 "$GROUP"/*/cpu.weight | head -n 1 | grep .) && held=${held%/*}
    }

    client_is_unwell() {
        ! rpctl --control /run/client.ctl status --json | grep '"health": "healthy"'
    }

    set_up
    mkdir /pinned /sys/fs/cgroup/bare
    mount -t ramfs pinned /pinned

    echo "It names what is missing, and the cure."
    will_not_start 'there is no cgroup absent' --cgroup absent
    will_not_start "echo \+memory >/sys/fs/cgroup/bare/cgroup.subtree_control" --cgroup bare
    echo +memory >/sys/fs/cgroup/bare/cgroup.subtree_control
    will_not_start "echo \+cpu >" --cgroup /bare --share yes
    echo 0 >/sys/fs/cgroup/bare/cgroup.pressure
    will_not_start 'PSI is off; boot with psi=1' --cgroup bare
    unshare -m sh -c 'umount -l /sys/fs/cgroup && rpgovernor --cgroup jobs' 2>&1 |
        grep 'mount -t cgroup2'

    # This comes before any shortage: a page of this shell in the frozen lender would stop it.
    echo "Offload waits for the client to be healthy."
    confine group 64
    start_job idle 100 idle 8 1
    wait_for has_worked idle 1
    on_host freeze a
    wait_for client_is_unwell
    start_governor --offload yes --offload-time 5s
    wait_for governor_says 'client is not healthy'
    sleep 3
    check "$(resident_kib idle) >= 8 * 1024" "the idle job's KiB"
    on_host thaw a
    wait_for governor_says '"reclaimed_bytes": [1-9]'
    stop_governor
    start_governor --offload yes --client-control /run/absent.ctl
    wait_for governor_says 'no client answers at /run/absent.ctl'
    stop_governor
    end_jobs idle

    echo "It is locked in memory, and alone."
    start_governor --turn 1h --hold-back no # a child that is held back could not be sudden
    check "$(field /proc/"$governor"/status VmLck:) > 1000" "its locked KiB"
    will_not_start 'another rpgovernor' --cgroup jobs

    echo "Memory that is suddenly pinned gets nobody killed, whatever is protected."
    confine group 16
    together start_equals random 8 0
    mkdir "$GROUP"/pinner
    wait_for someone_is_shielded
    take_mib 12 "$GROUP"/pinner
    end_jobs a b c
    confine host 16
    together start_equals random 8 0
    wait_for is_fenced
    take_mib 10 "$GROUP"/pinner
    wait_for is_fenced
    take_mib 10 /sys/fs/cgroup
    rmdir "$GROUP"/pinner
    check "$(field /proc/"$governor"/status VmSwap:) == 0" "its KiB in swap"
    stop_governor
    start_governor --turn 1h

    echo "Children come and go."
    for _ in $(seq 5); do
        mkdir "$GROUP/$(printf 'odd \377"name')" "$GROUP"/brief
        governor_says '"role"'
        rmdir "$GROUP"/odd* "$GROUP"/brief
    done
    end_jobs a
    start_job a 100 random 8 0

    echo "A child that is frozen, or is made idle, is held back no longer."
    wait_for find_held
    echo 1 >"$held"/cgroup.freeze
    wait_for grep -qx 100 "$held"/cpu.weight
    echo 0 >"$held"/cgroup.freeze
    wait_for find_held
    echo 1 >"$held"/cpu.idle
    stop_governor
    echo 0 >"$held"/cpu.idle
    start_governor --turn 1h

    echo "What the administrator sets meanwhile stays, also through a crash and an undo."
    wait_for is_fenced
    for name in a b c; do
        echo 1M >"$GROUP"/$name/memory.low
    done
    echo 100M >"$GROUP"/memory.high
    wait_for someone_is_shielded
    rpgovernor undo
    someone_is_shielded || fail "undo took the settings of a governor that runs"
    crash_governor
    rpgovernor undo
    settings_are '104857600 1048576 1048576 1048576 100 100 100' || fail "the settings are $(settings)"
    end_jobs a b c

    echo "Jobs that thrash at limits inside the children are no shortage, even in a full group."
    confine group 5
    for name in p q; do
        make_nest $name
        echo 1 >"$GROUP"/$name/cgroup.freeze
        start_job $name/job 100 random 3 0
        echo 2300K >"$GROUP"/$name/job/memory.max
        echo 0 >"$GROUP"/$name/cgroup.freeze
        wait_for has_worked $name/job 2
    done
    start_governor
    wait_for child_is p limited
    sleep 5
    governor_says '"changes": 0,' || fail "it changed something: $(cat /tmp/status.log)"
    stop_governor
    end_jobs p/job q/job
    rmdir "$GROUP"/p "$GROUP"/q

    echo "No shield weakens a child's protection against the rest of the host."
    confine host 22
    start_job kept 100 idle 5 1
    echo 6M | tee "$GROUP"/memory.low >"$GROUP"/kept/memory.low
    wait_for has_worked kept 1
    start_governor
    together start_equals random 8 0
    sleep 5
    timeout 15 job random 10 0 /run/jobs/outsider || true
    if grep -qsx '0x000[1357]' /sys/kernel/mm/lru_gen/enabled; then
        echo "The multi-generational LRU does not keep to memory.low, so the job's size is no test."
    else
        check "$(resident_kib kept) >= 5 * 1024" "the protected job's KiB"
    fi
    wait_for governor_says "raise the group's own memory.low"
    ! someone_is_shielded || fail "the settings are $(settings)"
    echo 16M >"$GROUP"/memory.low
    stop_governor
    start_governor
    wait_for someone_is_shielded
    stop_governor
    echo 0 >"$GROUP"/memory.low
    end_jobs kept a b c

    echo "The fence comes down for memory that cannot be swapped, where it would only stall the jobs."
    confine host 16
    make_nest nest
    start_governor --turn 1h --hold-back no
    together start_equals random 8 0
    wait_for is_fenced
    echo 1 >"$GROUP"/nest/cgroup.freeze
    start_job nest/fixed 100 idle 14 1
    echo 0 >"$GROUP"/nest/fixed/memory.swap.max
    echo 0 >"$GROUP"/nest/cgroup.freeze
    WAIT_S=60 wait_for has_worked nest/fixed 1
    stop_governor
    end_jobs nest/fixed a b c
    rmdir "$GROUP"/nest

    echo "Offload heeds a protection inside a child, and empties one that is at its own limit."
    confine group 64
    make_nest nest
    start_job nest/kept 100 idle 2 1
    echo 4M >"$GROUP"/nest/kept/memory.low
    start_job full 100 idle 2 1
    wait_for has_worked nest/kept 1
    wait_for has_worked full 1
    cat "$GROUP"/full/memory.current >"$GROUP"/full/memory.max
    start_governor --offload yes --offload-time 5s
    wait_for has_left full 512
    check "$(resident_kib nest/kept) >= 2 * 1024" "the protected job's KiB"
    stop_governor
    end_jobs nest/kept full
    rmdir "$GROUP"/nest

    echo "It can govern the root."
    start_governor --cgroup /sys/fs/cgroup
    wait_for child_is jobs content
    ! governor_says trouble || fail "it is in trouble: $(cat /tmp/status.log)"
    stop_governor
    nothing_was_killed
}

GUEST_KERNEL=${1:?} governor_guest in_guest
