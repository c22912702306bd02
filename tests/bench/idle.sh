#!/usr/bin/env bash
# The processor time of daemons that hold pages and have nothing to do.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

# At the defaults, long enough for a round to see a lender work out its advert.
IDLE_S=$(calc "7 * $RUN_S")
declare -A before_us=() role=([t-c]=trader [a]=lender [c]="client, remote"
    [m1]="lender of a mirror" [m]="client, remote-mirror")
NAMES=(t-c a m1 c m)

rpswap_device remote remote c a
rpswap_device remote-mirror remote-mirror m m1 m2

for ((round = 0; round < ROUNDS; round++)); do
    # Idleness begins straight after work, so polling that fails to end would show.
    for device in remote remote-mirror; do
        run_fio --name work --uri "${uri_of[$device]}" --rw randrw --bs 4k --io_size 4M
    done
    began_us=$(now_us)
    for name in "${NAMES[@]}"; do
        before_us[$name]=$(all_cpu_us "$name")
    done
    sleep "$IDLE_S"
    elapsed_us=$(($(now_us) - began_us))
    for name in "${NAMES[@]}"; do
        sample "$name" "1e6 * ($(all_cpu_us "$name") - ${before_us[$name]}) / $elapsed_us"
    done
done

for name in "${NAMES[@]}"; do
    figure "$name" us/s "${role[$name]}"
    target "$(calc "$(median "$name") / 1e4")" '< 0.5' "${role[$name]}, in % of a core"
done
