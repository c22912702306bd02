# shellcheck shell=bash
# For scenarios that run librpswap. Its programs, and the client, run as the user nobody.

AS_NOBODY=(setpriv --reuid 65534 --regid 65534 --clear-groups)

# That user may have no way into the checkout.
mkdir -p bin
cp "$BUILD"/tests/tools/{churn,footprint} bin/
PATH=$PWD/bin:$PATH
chown 65534 . key

# export_from_nbdkit NAME [OPTION...]: 256 MiB of memory, at `uri NAME`.
export_from_nbdkit() {
    start "$1" "${AS_NOBODY[@]}" nbdkit --foreground --unix "$1.nbd" "${@:2}" memory 256M
    wait_for nbdinfo --size "$(uri "$1")"
}

# start_churning NAME URI POLICY: until `stop_churning NAME`. Its log has the seed.
start_churning() {
    touch "$1.churning"
    start "$1" "${AS_NOBODY[@]}" churn "$2" "$3" "${SEED:-$RANDOM}" 100 "$1.churning"
    wait_for logged "$1" mapped
}

stop_churning() {
    rm "$1.churning"
    finish "$1"
    cat "$1.log"
}
