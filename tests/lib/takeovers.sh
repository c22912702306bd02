# shellcheck shell=bash
# A guest's client is killed again and again, and upgraded, while the whole guest is short of memory.
# SEED chooses the victims and the moments, and KILLS how many come at random.

SEED=${SEED:-$RANDOM}
KILLS=${KILLS:-3}

# It takes pages slowly, so that a kill can come in the middle of a move to it.
slow_lender() {
    lender "$1"
    tc qdisc add dev "to-$1" root tbf rate 4mbit burst 64k latency 200ms
}

speed_up() {
    tc qdisc del dev "to-$1" root
}

begin_revocation() {
    stores_mib 1 a
    slow_lender c
    start revoke rpctl --control a.ctl revoke --timeout 300s
}

end_revocation() {
    speed_up c
    finish revoke
    expect a '.leased_bytes == 0'
}

begin_repair() {
    stores_mib 1 c
    slow_lender d
    crash c
}

# shellcheck disable=SC2317,SC2154 # the guest runs it, and guest/init sets $client
survive() {
    # shellcheck source=tests/guest/takeovers
    . /bin/takeovers
    # shellcheck source=/dev/null
    . /bin/plan
    is_healthy() {
        ask status | grep 'health: healthy'
    }

    press --cache "$CACHE"
    ask upgrade
    [ "$(serving_pid)" = "$client" ] || fail "the upgrade changed the serving process"
    kills "$KILLS"
    [ "$CACHE" = 0 ] || kills 1 cache.dirty_pages
    if [ "$MOVES" = yes ]; then
        on_host begin_revocation
        kills 1 moving_stretches
        on_host end_revocation
    fi
    if [ "$MOVES" = yes ] && [ "$MODE" != remote ]; then
        on_host begin_repair
        kills 1 repair.left_bytes
        on_host speed_up d
    fi
    WAIT_S=200 wait_for is_healthy
    relent
}

# takeover_scenario KERNEL MODE CACHE MOVES: MOVES is yes or no.
takeover_scenario() {
    local name
    MODE=$2
    echo "SEED=$SEED KILLS=$KILLS CACHE=$3 MOVES=$4" | tee plan
    trader t
    [[ $MODE == local ]] || lender a
    [[ $MODE != remote-mirror ]] || lender b
    [[ $MODE != local* ]] || { truncate --size 256M disk && export GUEST_DISK=disk; }
    GUEST_KERNEL=$1 GUEST_MIB=224 guest survive plan "$TESTS/guest/takeovers" \
        "$BUILD/tests/tools/killer"
    for name in a b c d; do
        [[ ! -v pid[$name] ]] || wait_for holds $name '.leased_bytes == 0'
    done
}
