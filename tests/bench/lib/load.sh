# shellcheck shell=bash disable=SC2154 # tests/lib.sh sets MIB
# Sourced instead of tests/bench/lib.sh, this adds timed loads from fio, and nbdkit as a rival.
# fio runs on host c, so that its requests to nbdkit cross the same links as a client's pages.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

DATA_MIB=256

# For each device: where fio finds it, and the processes that serve it on fio's host and on others.
declare -A uri_of=() borrower_of=() lenders_of=()

# ---- Loads ----

# run_fio OPTION...: every page that it writes is half random. The results go to fio.json.
run_fio() {
    on c fio --output-format json --output fio.json --thread --ioengine nbd --norandommap \
        --randrepeat 0 --lat_percentiles 1 --buffer_compress_percentage 50 \
        --buffer_compress_chunk 4k "$@" >>fio.log
}

# timed_fio OPTION...: for RUN_S. It fills its buffers once, or it would be timing itself.
timed_fio() {
    run_fio --time_based --runtime "$(printf %.0f "$(calc "$RUN_S * 1000")")ms" \
        --refill_buffers=0 "$@"
}

# result FILTER: of the latest load.
result() {
    sed '/^fio: connected/d' fio.json | jq --exit-status "$1"
}

pages_moved() {
    result '[.jobs[] | .read.io_bytes + .write.io_bytes] | add / 4096'
}

# side_us NAMES: the processor time of these daemons, of which there may be none.
side_us() {
    local names
    read -ra names <<<"$1"
    all_cpu_us "${names[@]}"
}

# metered SERIES DEVICE COUNTER COMMAND...: samples SERIES-borrower and -lenders, the microseconds of
# processor time that each side takes for a page. COUNTER prints how many pages COMMAND has moved.
metered() {
    local borrower_us lenders_us pages
    borrower_us=$(side_us "${borrower_of[$2]-}") lenders_us=$(side_us "${lenders_of[$2]-}")
    "${@:4}"
    borrower_us=$(($(side_us "${borrower_of[$2]-}") - borrower_us))
    lenders_us=$(($(side_us "${lenders_of[$2]-}") - lenders_us))
    pages=$("$3")
    sample "$1-borrower" "$borrower_us / $pages"
    sample "$1-lenders" "$lenders_us / $pages"
}

# processor_figures SERIES: what `metered` has sampled.
processor_figures() {
    figure "$1-borrower" us/page "  the borrower's processor time"
    figure "$1-lenders" us/page "  the lenders' or the server's"
}

# measure SERIES DEVICE read|write SIZE DEPTH: random requests. It samples what `metered` does, the
# same for fio as SERIES-fio, and SERIES-iops, -mibps, and -p99 in microseconds.
measure() {
    metered "$1" "$2" pages_moved \
        timed_fio --name load --uri "${uri_of[$2]}" --rw "rand$3" --bs "$4" --iodepth "$5"
    sample "$1-fio" "$(result '.jobs[0] | (.usr_cpu + .sys_cpu) * .job_runtime * 10') / $(pages_moved)"
    sample "$1-iops" "$(result ".jobs[0].$3.iops")"
    sample "$1-mibps" "$(result ".jobs[0].$3.bw_bytes") / $MIB"
    sample "$1-p99" "$(p99_us "$3")"
}

# p99_us read|write: of the latest load's first job.
p99_us() {
    result ".jobs[0].$1.lat_ns.percentile[\"99.000000\"] / 1000"
}

# in_turn ROUND WORD...: rotated, so that none is always the first.
in_turn() {
    local words=("${@:2}") first=$(($1 % ($# - 1)))
    echo "${words[@]:first}" "${words[@]:0:first}"
}

# ---- Data ----

# write_data DEVICE: all of it. The pages of a sample must differ.
write_data() {
    local distinct
    run_fio --name fill --uri "${uri_of[$1]}" --rw write --bs 128k --iodepth 16 --refill_buffers
    on c qemu-img dd -f raw bs=1M count=2 "if=${uri_of[$1]}" of=sample.data
    distinct=$(od -An -v -tx8 -w4096 sample.data | sort -u | wc -l)
    check "$distinct == 512" "distinct pages among the first 512 of $1"
}

# holds_halved_pages LENDER...: what they store was compressed about 2:1.
holds_halved_pages() {
    local name
    for name; do
        expect "$name" '.stored_pages == 0 or (.stored_bytes / .stored_pages | . > 1950 and . < 2250)'
    done
}

# ---- Daemons, as the package runs them ----

# packaged_lender NAME [OPTION...]: as unprivileged as its unit makes it. Root in a container may
# lack CAP_SYS_RESOURCE, so it goes without that, and CAP_IPC_LOCK stands in for LimitMEMLOCK.
packaged_lender() {
    local capabilities=-all,+net_admin,+ipc_lock
    host "$1"
    chmod a+x .
    install --directory --owner nobody "$1.home"
    install --owner nobody --mode 700 key "$BUILD/bin/rpsrvd" "$1.home"
    daemon "$1" prlimit --rtprio=0 setpriv --reuid nobody --regid nogroup \
        --clear-groups --no-new-privs --bounding-set $capabilities --inh-caps $capabilities \
        --ambient-caps $capabilities "$1.home/rpsrvd" --key "$1.home/key" --traders "$TRADERS" \
        --listen "$(address "$1"):7441" --name "$1" --domain "$1" --control "$1.home/ctl" "${@:2}"
    ln --symbolic "$1.home/ctl" "$1.ctl"
    wait_for holds traders "any(.lenders[]; .name == \"$1\" and .advertised_bytes > 0)"
}

# swapping_client NAME [OPTION...]: scheduled as one that serves swap is.
swapping_client() {
    client "$@"
    chrt --fifo --reset-on-fork --pid 1 "${pid[$1]}"
}

# ---- Devices, each with its data written ----

# rpswap_device DEVICE MODE CLIENT LENDER...: with default settings, and a trader of its own.
rpswap_device() {
    local name
    TRADERS=
    trader "t-$3"
    for name in "${@:4}"; do
        packaged_lender "$name" --lend-max $((2 * DATA_MIB))M
    done
    swapping_client "$3" --mode "$2" --size ${DATA_MIB}M
    uri_of[$1]=$(uri "$3") borrower_of[$1]=$3 lenders_of[$1]=${*:4}
    write_data "$1"
    holds_halved_pages "${@:4}"
}

# nbdkit_device NAME HOST URI ARGUMENT...
nbdkit_device() {
    start "$1" ip netns exec "$2" nbdkit --foreground "${@:4}"
    uri_of[$1]=$3 lenders_of[$1]=$1
    wait_for on c nbdinfo --size "$3"
}

# plain_device HOST: nbdkit's memory plugin over TCP, as the device `plain`.
plain_device() {
    nbdkit_device plain "$1" "nbd://$(address "$1")" --ipaddr "$(address "$1")" memory ${DATA_MIB}M
    write_data plain
}

# tls_device HOST: the same as `tls`, through a proxy on host c, as the kernel's client would need.
tls_device() {
    local at
    at=$(address "$1")
    echo "bench:$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')" >tls.psk
    start tls-server ip netns exec "$1" nbdkit --foreground --ipaddr "$at" --port 10810 \
        --tls require --tls-psk tls.psk memory ${DATA_MIB}M
    nbdkit_device tls c "$(uri tls)" --unix tls.nbd nbd "hostname=$at" port=10810 tls=require \
        tls-username=bench "tls-psk=$PWD/tls.psk"
    borrower_of[tls]=tls lenders_of[tls]=tls-server
    write_data tls
}

# shipped_devices: the mirrored `2-lenders` and `8-lenders`, and `plain`.
shipped_devices() {
    rpswap_device 2-lenders remote-mirror c a b
    rpswap_device 8-lenders remote-mirror m m{1..8}
    plain_device a
}

# label DEVICE
label() {
    case $1 in
    plain) echo "nbdkit, plain text" ;;
    tls) echo "nbdkit, TLS" ;;
    *-lenders) echo "rpswap, ${1/-/ }" ;;
    *) echo "rpswap $1" ;;
    esac
}
