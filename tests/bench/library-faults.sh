#!/usr/bin/env bash
# What librpswap adds to a read of its export: one fault at a time, and a scan.
# shellcheck source=tests/bench/lib/load.sh
. "$(dirname "$0")/lib/load.sh"

DEVICES=(remote plain)

# page DEVICE LOAD MIB PERCENT: sets `took_s`, `faults`, `pages_read` and `processor_s`.
page() {
    on c regionload "$2" "$3" "${uri_of[$1]}" auto "$4" >load.out
    read -r took_s faults pages_read _ _ processor_s _ <load.out
}

rpswap_device remote remote c a
plain_device a

for ((round = 0; round < ROUNDS; round++)); do
    for device in $(in_turn "$round" "${DEVICES[@]}"); do
        write_data "$device" # unmapping has trimmed it
        measure "$device-small" "$device" read 4k 1
        measure "$device-bulk" "$device" read 128k 16
        read_us=$(calc "1e6 / $(tail -n 1 "$device-small-iops.samples")")
        sample "$device-read" "$read_us"
        page "$device" random 64 6
        sample "$device-fault" "$took_s * 1e6 / $faults"
        sample "$device-extra" "$took_s * 1e6 / $faults - $read_us"
        page "$device" untouched 32 100
        sample "$device-zeros" "$took_s * 1e6 / $faults"
        page "$device" scan $DATA_MIB 25
        sample "$device-scan" "$pages_read * 4096 / $MIB / $took_s"
        sample "$device-scan-processor" "$processor_s * 1e6 / $pages_read"
    done
done

for device in "${DEVICES[@]}"; do
    echo " $(label "$device")"
    figure "$device-read" us "fio: a 4 KiB random read, depth 1"
    figure "$device-fault" us "librpswap: a fault on a random page"
    figure "$device-zeros" us "  one that needs no read and no eviction"
    target "$(median "$device-extra")" '<= 25' "microseconds more for a fault"
    figure "$device-bulk-mibps" MiB/s "fio: 128 KiB random reads, depth 16"
    figure "$device-bulk-fio" us/page "  its processor time"
    processor_figures "$device-bulk"
    figure "$device-scan" MiB/s "librpswap: a scan"
    figure "$device-scan-processor" us/page "  its processor time, with the program's"
    ratio_target "$device-scan" "$device-bulk-mibps" '>= 0.6' "a scan against fio"
done
