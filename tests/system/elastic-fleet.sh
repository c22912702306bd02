#!/usr/bin/env bash
# Eight equal hosts each lend, and each run a mirrored client that is larger than all they lend. They
# take turns to fill their devices and trim them.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/elastic.sh
. "$TESTS/lib/elastic.sh"

hosts=(h1 h2 h3 h4 h5 h6 h7 h8)
MODE=remote-mirror
trader t
for name in "${hosts[@]}"; do
    lender "$name" --lend-max 16M
done
for name in "${hosts[@]}"; do
    start "c$name" ip netns exec "$name" rpclient --key key --traders "$TRADERS" --mode $MODE \
        --size 24M --stretch 1M --reserve 1M --name "c$name" --domain "$name" \
        --control "c$name.ctl" --socket "c$name.nbd"
done
for name in "${hosts[@]}"; do
    wait_for nbdinfo --size "$(uri "c$name")"
    expect "c$name" '.health == "healthy" and .room.state == "ample"'
    is_frugal "c$name" 2 "${hosts[@]}"
done

# No turn waits for the last one's room to return by itself.
for name in "${hosts[@]}"; do
    verify "c$name"
    wait_for holds "c$name" '.health == "healthy"'
    check "$(lent_to "c$name" stored_bytes "${hosts[@]}") >= 2 * 24 * $MIB" "both copies"
    expect "c$name" '.write_errors == 0'
    io "c$name" 'discard 0 24M' 'read -P 0 0 24M'
done
for name in "${hosts[@]}"; do
    ! logged "$name" 'revoking' || fail "lender $name has revoked a lease"
    ! logged "c$name" 'giving up mirrors' || fail "c$name has given up mirrors"
done
for name in "${hosts[@]}"; do
    WAIT_S=60 wait_for is_frugal "c$name" 2 "${hosts[@]}"
done
