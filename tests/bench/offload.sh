#!/usr/bin/env bash
# An offload's rate, against the rate at which the same data was written in sequence.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "$0")/lib.sh"

SIZE_MIB=512

head -c "${SIZE_MIB}M" /dev/urandom >c.data
sync c.data # or its writeback would slow the first round
trader t

for ((round = 0; round < ROUNDS; round++)); do
    lender old --lend-max 1G
    client c --size "${SIZE_MIB}M"
    lender new --lend-max 1G

    write_s=$(seconds nbdcopy c.data "$(uri c)")
    stores_mib "$SIZE_MIB" old
    offload_s=$(seconds rpctl --control old.ctl revoke)
    expect old '.stored_bytes == 0'
    stores_mib "$SIZE_MIB" new
    nbdcopy "$(uri c)" - | cmp c.data -

    sample write "$SIZE_MIB / $write_s"
    sample offload "$SIZE_MIB / $offload_s"
    sample ratio "100 * $write_s / $offload_s"
    stop c
    stop old
    rm old.ctl.paused
    stop new
done

figure write MiB/s "sequential write"
figure offload MiB/s "offload"
figure ratio % "offload against the same round's write"
target "$(median ratio)" '>= 50' "offload, in % of the write rate"
