# shellcheck shell=bash disable=SC2154 # tests/lib.sh sets MIB
# Sourced instead of tests/bench/lib.sh, this adds timed loads from fio, and nbdkit as a rival.
# fio runs on host c, so that its requests to nbdkit cross the same links as a client's pages.
# shellcheck source=tests/bench/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

DATA_MIB=256

# For each device: where fio finds it, and the processes that serve it.
declare -A uri_of=() servers_of=()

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

# measure SERIES DEVICE read|write SIZE DEPTH: random requests. It samples SERIES-iops, -mibps,
# -p99 in microseconds, and -cpu, the servers' microseconds for each page.
measure() {
    local servers before_us
    read -ra servers <<<"${servers_of[$2]}"
    before_us=$(all_cpu_us "${servers[@]}")
    timed_fio --name load --uri "${uri_of[$2]}" --rw "rand$3" --bs "$4" --iodepth "$5"
    sample "$1-cpu" "($(all_cpu_us "${servers[@]}") - $before_us) / $(pages_moved)"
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
        expect "$name" '.stored_bytes / .stored_pages | . > 1950 and . < 2250'
    done
}

# ---- Devices, each with its data written ----

# rpswap_device MODE CLIENT LENDER...: with default settings, and a trader of its own.
rpswap_device() {
    local name
    TRADERS=
    trader "t-$2"
    for name in "${@:3}"; do
        lender "$name"
    done
    client "$2" --mode "$1" --size ${DATA_MIB}M
    uri_of[$1]=$(uri "$2") servers_of[$1]=${*:2}
    write_data "$1"
    holds_halved_pages "${@:3}"
}

# nbdkit_device NAME HOST URI ARGUMENT...
nbdkit_device() {
    start "$1" ip netns exec "$2" nbdkit --foreground "${@:4}"
    uri_of[$1]=$3 servers_of[$1]=$1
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
    servers_of[tls]+=" tls-server"
    write_data tls
}

# label DEVICE
label() {
    case $1 in
    plain) echo "nbdkit, plain text" ;;
    tls) echo "nbdkit, TLS" ;;
    *) echo "rpswap $1" ;;
    esac
}
