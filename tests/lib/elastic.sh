# shellcheck shell=bash
# Clients with a reserve.

# lent_to CLIENT FIELD LENDER...: the sum of that field over what the lenders say of the client.
lent_to() {
    local name sum=0
    for name in "${@:3}"; do
        sum=$((sum + $(status "$name" "[.clients[] | select(.name == \"$1\") | .$2] | add // 0")))
    done
    echo "$sum"
}

# is_frugal CLIENT RESERVES_MIB LENDER...: it leases 1.25 times its pages and reserves at most, and
# all of its reserves at least. RESERVES_MIB is over all copies.
is_frugal() {
    local leased stored
    leased=$(lent_to "$1" leased_bytes "${@:3}")
    stored=$(lent_to "$1" stored_bytes "${@:3}")
    echo "$1 leases $leased bytes, and stores $stored"
    ((4 * leased <= 5 * (stored + $2 * MIB) && leased >= stored + $2 * MIB * 99 / 100))
}

# load CLIENT PERCENT [FIO_OPTION...]: `verify`, with pages of which PERCENT compresses away.
load() {
    verify "$1" --bsrange 4k-4k --buffer_compress_percentage "$2" --buffer_compress_chunk 4k \
        --refill_buffers "${@:3}"
}
