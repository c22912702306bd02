# shellcheck shell=bash
# A lender is killed while the whole guest is short of memory, and is swapping to it.

pull_plug() {
    local paged
    stores_mib 4 a
    lender spare
    paged=$(status a '.reads + .writes')
    wait_for holds a ".reads + .writes > $paged"
    crash a
}

# One hog's pages lie still across the repair, while another's come and go throughout.
in_guest() {
    [ ! -b /dev/vda ] || set -- --disk /dev/vda
    client --device /dev/nbd0 --size 96M --stretch 16M "$@"
    swap_on
    leave_mib 16
    start_waiting_hog 20
    start_busy_hog 24
    wait_for has_swapped_mib 20
    on_host pull_plug
    WAIT_S=120 wait_for grep 'health is now healthy' /tmp/client.log
    on_host stores_mib 4 spare
    release_hog
    wait_hogs
    grep '^pswp' /proc/vmstat
    grep -Eq '^pgscan_direct [1-9]' /proc/vmstat || fail "the guest was never short of memory"
    cat /tmp/client.log
    stop_client
}
