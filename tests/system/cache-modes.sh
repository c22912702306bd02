#!/usr/bin/env bash
# In each mode, fio verifies through the cache while it is resized and tuned, and lenders go.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/cache.sh
. "$TESTS/lib/cache.sh"

resizes_and_policies() {
    local step
    for step in 8:lru 2:mru 0:fifo 3:clean-first 24:weighted 2:auto; do
        resize_mib "${step%:*}"
        cache --policy "${step#*:}" >/dev/null
        [[ ${step%:*} != 0 ]] || continue
        expect c ".cache | .policy == \"${step#*:}\" and .used_bytes <= .budget_bytes"
        cache_is_busy
    done
}

# Pages that are dirty, clean or only below all read as zeros afterwards.
trims() {
    io c 'write -P 5 12M 4M' 'read -P 5 12M 64k'
    verify c --offset 15M --size 256k --do_verify 0 --output trims.out
    io c 'discard 12M 4M' 'read -P 0 12M 4M' 'write -P 6 13M 4k' 'read -P 6 13M 4k'
}

busiest_lender() {
    status c '.lenders | max_by(.leased_bytes).name'
}

trader t
for step in local:0 remote:2 local-mirror:3 remote-mirror:4; do
    MODE=${step%:*}
    echo "In mode $MODE"
    disk=() lenders=()
    [[ $MODE != local* ]] || disk=(--disk "$MODE.disk")
    # Enough that one can be revoked, and in the mirrored modes another killed.
    while ((${#lenders[@]} < ${step#*:})); do
        lenders+=("l${#host_number[@]}")
        lender "${lenders[-1]}"
    done
    client c --size 16M --stretch 2M --dead-after 1s --cache 4M "${disk[@]}"
    fill c 5M
    start_verifying c --offset 5M --size 7M --bsrange 512-32k --refill_buffers \
        --buffer_compress_percentage 50 --buffer_compress_chunk 4k
    resizes_and_policies
    trims
    if [[ $MODE != local ]]; then
        rpctl --control "$(busiest_lender).ctl" revoke
        cache_is_busy
    fi
    if [[ $MODE == *mirror ]]; then
        wait_for holds c '.health == "healthy" and .moving_stretches == 0'
        crash "$(busiest_lender)"
        resize_mib 0
        resize_mib 4
        wait_for logged c 'health is now healthy'
        cache_is_busy
    fi
    stop_verifying c
    intact c
    cache
    expect c '.cache | .hits > 0 and .misses > 0 and .prefetched > 0 and .batches > 0'
    resize_mib 0
    intact c
    expect c '.health == "healthy" and .read_errors + .write_errors + .lost_pages + .bad_pages == 0'
    stop c
    rm c.log
    for name in "${lenders[@]}"; do
        [[ ! -v pid[$name] ]] || stop "$name"
    done
done
