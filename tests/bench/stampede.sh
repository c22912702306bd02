#!/usr/bin/env bash
# 50 clients start at once, and need 200 of the 210 stretches that ten lenders have room for.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

CLIENTS=50
LENDERS=10

# Each waits for a shared lock on the gate. They share a host, because the kernel bounds the
# neighbour entries of all namespaces together.
line_up() {
    local i
    for ((i = 0; i < CLIENTS; i++)); do
        start "c$i" ip netns exec clients flock --shared --no-fork gate rpclient --key key \
            --traders "$TRADERS" --mode "$MODE" --size 64M --stretch 16M --name "c$i" \
            --domain "c$i" --control "c$i.ctl" --socket "c$i.nbd"
        wait_for grep -qx flock "/proc/${pid[c$i]}/comm"
    done
}

# A client makes its socket once it has room, and exits if it finds none.
all_settled() {
    local i
    for ((i = 0; i < CLIENTS; i++)); do
        [[ -S c$i.nbd ]] || ! kill -0 "${pid[c$i]}" || return 1
    done
}

open_gate() {
    flock --unlock "$gate"
    wait_for all_settled
}

# Stops them, and counts in $served those whose device worked.
dismiss() {
    local i
    served=0
    for ((i = 0; i < CLIENTS; i++)); do
        if [[ -S c$i.nbd ]]; then
            io "c$i" 'write -P 7 0 4k' 'read -P 7 0 4k'
            served=$((served + 1))
            stop "c$i"
        else
            tail --lines 1 "c$i.log"
            wait "${pid[c$i]}" || unset "pid[c$i]"
        fi
    done
}

host clients
trader t
for ((n = 0; n < LENDERS; n++)); do
    lender "l$n" --lend-max 336M
done

exec {gate}>gate
for ((round = 0; round < ROUNDS; round++)); do
    wait_for holds traders "[.lenders[].advertised_bytes] | add == $LENDERS * 336 * $MIB"
    flock "$gate"
    line_up
    start_s=$(seconds open_gate)
    dismiss
    sample start "1000 * $start_s"
    sample served "$served"
done

figure served clients "found room"
figure start ms "until the last had settled"
target "$(lowest served)" "== $CLIENTS" "clients that found room, in the worst round"
