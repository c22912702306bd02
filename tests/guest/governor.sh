#!/usr/bin/env bash
# One short case of each of rpgovernor's policies, and its way of leaving. It judges by counts,
# and never by speed. tests/bench/governor.sh has the figures, and tests/governor/ the longer cases.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/governor.sh
. "$TESTS/lib/governor.sh"

# shellcheck disable=SC2317 # the guest runs it
in_guest() {
    # shellcheck source=/dev/null
    . /bin/governor

    # Page-ins for each million visits of the three jobs.
    cost() {
        local before visits
        before=$(page_ins) visits=$(work a b c)
        sleep 1
        echo $((1000000 * ($(page_ins) - before) / ($(work a b c) - visits + 1)))
    }

    costs_at_most() {
        [ "$(cost)" -le "$1" ]
    }

    c_does_most_of_the_work() {
        local all own
        all=$(work a b c) own=$(work c)
        sleep 1
        [ $((100 * ($(work c) - own))) -gt $((70 * ($(work a b c) - all))) ]
    }

    gives_reason() {
        ask_governor status | grep "$1"
    }

    # Between two turns it may have none.
    is_caught_with_changes() {
        kill -STOP "${governor:?}"
        sleep 0.2
        settings_are "$untouched" || return 0
        kill -CONT "$governor"
        return 1
    }

    set_up
    confine group 6
    together start_equals random 3 0
    echo 256K >"$GROUP"/a/memory.low
    untouched=$(settings)

    echo "A dry run decides, and changes nothing."
    start_governor --dry-run
    wait_for governor_says '"state": "shielded"'
    settings_are "$untouched" || fail "a dry run changed a setting"
    thrashing=$(cost)
    stop_governor

    echo "Protect cuts the page-ins, and each job gets a turn."
    start_governor --turn 2s
    wait_for costs_at_most $((thrashing / 2))
    for name in a b c; do
        wait_for is_protected $name 2
    done
    wait_for grep -qx 1 "$GROUP"/*/cpu.weight
    wait_for gives_reason 'this is its turn'
    ask_governor metrics | grep '^rpswap_governor_child_refaults_total{.*child="a"} [1-9]'
    ask_governor top --count 1 --interval 100ms | grep -E '^ +CHILD .* FAULTS'

    echo "What a crash leaves is undone at the next start."
    wait_for is_caught_with_changes
    crash_governor
    ! settings_are "$untouched" || fail "the crash left nothing to undo"
    : >/tmp/settings
    start_governor --protect no --config /tmp/settings
    settings_are "$untouched" || fail "a setting outlasted the restart: $(settings)"

    echo "Share, turned on by a reload, favours the heavy job."
    echo 1000 >"$GROUP"/c/cpu.weight
    untouched=$(settings)
    printf '[rpgovernor]\nshare = yes\n' >/tmp/settings
    ask_governor reload
    wait_for child_is c favoured
    wait_for is_protected c 2
    wait_for c_does_most_of_the_work
    stop_governor
    settings_are "$untouched" || fail "a setting outlasted SIGTERM: $(settings)"
    end_jobs a b c

    echo "Offload empties an idle job, and lets a busy one keep its pages."
    confine group 64
    start_job idle 100 idle 4 1
    start_job busy 100 random 4 0
    wait_for has_worked idle 1
    start_governor --offload yes --offload-time 5s
    wait_for has_left idle $((4 * 1024 / 5))
    check "$(field "$GROUP"/busy/memory.stat workingset_refault_anon) < 512" "the busy job's page-ins"
    stop_governor
    kill -USR1 "$(cat /run/jobs/idle.pid)"
    finish_job idle
    end_jobs busy
    nothing_was_killed
}

: >conf
refused 2 'cgroup PATH is required' rpgovernor --config conf
refused 1 'no (group of )?cgroup' rpgovernor --config conf --cgroup "$PWD" --dry-run
governor_guest in_guest
