# shellcheck shell=bash
# The view of the whole cluster.

# view [OPTION...]
view() {
    rptrader status --key key --traders "$TRADERS" "$@"
}

# exits STATUS COMMAND...: its output is left in exits.out.
exits() {
    local status=0
    "${@:2}" >exits.out || status=$?
    check "$status == $1" "the exit status of ${*:2}"
}

# is_readable FILE...: plain text, in 80 columns.
is_readable() {
    ! LC_ALL=C grep -n '[^ -~]' "$@" || fail "not plain text"
    check "$(cat "$@" | wc -L) <= 80" "columns in $*"
}

# scrape TRADER [CURL_OPTION...]
scrape() {
    curl --silent --show-error --fail --noproxy '*' --max-time "$WAIT_S" "${@:2}" \
        "http://$(address "$1"):7442/metrics"
}
