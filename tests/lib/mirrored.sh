# shellcheck shell=bash
# Sourced instead of tests/lib.sh, this runs a scenario once in each mirrored mode, each in a
# sandbox of its own. Give the scenario a mode as its argument to run that one alone.
if (($# == 0)); then
    for mode in remote-mirror local-mirror; do
        echo "In mode $mode"
        IN_SANDBOX='' "$0" $mode || exit
    done
    exit
fi
# shellcheck source=tests/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

MODE=$1

# Half-way through a stretch, so that one stretch has both pages that lie still and busy ones.
STILL_MIB=7

# mirrored_client: client c, with no lender to spare. So lender a holds a copy of every
# page, and the other copy is on lender b or on the disk.
mirrored_client() {
    local disk=()
    trader t
    lender a
    if [[ $MODE == remote-mirror ]]; then lender b; else disk=(--disk c.disk); fi
    client c --size 12M --stretch 2M --dead-after 1s "${disk[@]}"
    wait_for holds c '.health == "healthy"'
}

# busy_client: the same, with fio at work on the end of the device. The start lies
# still, so only a repair can bring it to another lender.
busy_client() {
    mirrored_client
    fill c ${STILL_MIB}M
    stores_mib $STILL_MIB a
    start_verifying c --offset ${STILL_MIB}M --bsrange 4k-32k --rate 16M
    keeps_paging
}

keeps_paging() {
    local reads writes
    reads=$(status c .reads) writes=$(status c .writes)
    wait_for holds c ".reads > $reads + 256 and .writes > $writes + 256"
}

# health_went STATE...: these are all the changes that c has logged, and each gives a cause.
health_went() {
    local changes
    changes=$(sed -En 's/.*health is now (\w+): .+/\1/p' c.log | xargs)
    echo "health went: $changes"
    [[ $changes == "$*" ]]
}

stayed_healthy() {
    ! logged c 'health is now' || fail "the client's health changed"
}

# degrades: the client notices the fault, and serves without the copy.
degrades() {
    wait_for holds c '.health == "degraded"'
    keeps_paging
    intact c
}

heals() {
    wait_for health_went degraded healthy
    expect c '.health == "healthy"'
}

# survives_next_loss: after `heals`, kill a lender that holds every page. In remote-mirror it is b,
# which leaves only the copies that the repair made.
survives_next_loss() {
    local victim=b
    [[ $MODE == remote-mirror ]] || victim=$(status c '.lenders | max_by(.leased_bytes).name')
    stores_mib $STILL_MIB "$victim"
    lender last
    crash "$victim"
    intact c
    wait_for health_went degraded healthy degraded healthy
    stores_mib 1 last
    unharmed
}

unharmed() {
    keeps_paging
    stop_verifying c
    intact c
    expect c '.health == "healthy"'
    expect c '.read_errors + .write_errors + .lost_pages + .bad_pages == 0'
}
