#!/usr/bin/env bash
# The guest's half of tests/systemd/run: one function for each boot.
set -Eeuo pipefail
shopt -s inherit_errexit
export SYSTEMD_PAGER='' SYSTEMD_COLORS=0
cd /root

step() {
    echo "== $* ($SECONDS s)"
}

on_host() {
    echo "GUEST-CALL $*"
    read -r _
}

wait_for() {
    local deadline=$((SECONDS + 90))
    until "$@" &>/dev/null; do
        ((SECONDS < deadline)) || { echo "timed out waiting for: $*" && false; }
        sleep 0.5
    done
}

fails() {
    ! "$@"
}

property() {
    systemctl show --value --property "$2" "$1"
}

# has UNIT PROPERTY REGEX
has() {
    [[ $(property "$1" "$2") =~ $3 ]]
}

journal_has() {
    [[ $(journalctl --boot --unit "$1") =~ $2 ]]
}

has_swapped_kib() {
    (($(awk '/^\/dev\/nbd/ { print $4 }' /proc/swaps) > $1))
}

# A file in tmpfs outlives every process, so its pages are still in swap during the shutdown.
push_pages_out() {
    systemd-run --quiet --scope --property MemoryHigh=4M \
        dd if=/root/data of=/dev/shm/data bs=64k status=none
    has_swapped_kib 6000
}

check_key_errors() {
    step "a missing or open key is named"
    fails systemctl start rptrader
    wait_for journal_has rptrader 'cluster.key does not exist'
    install -m 644 key /etc/rpswap/cluster.key
    fails systemctl restart rptrader
    wait_for journal_has rptrader 'chmod 600'
    systemctl stop rptrader
}

follow_readme() {
    step "the README's steps, lending and borrowing at once"
    install -m 600 key /etc/rpswap/cluster.key
    echo "traders = $(<traders), 192.0.2.2" >>/etc/rpswap/rpswap.conf
    systemctl start rptrader
    systemctl start rpsrvd
    systemctl start rpclient
    mkswap /dev/nbd0
    swapon /dev/nbd0
    push_pages_out
    wait_for has rpclient StatusText '^healthy, [0-9.]+ MiB of 256 MiB used on /dev/nbd0'
    wait_for has rpsrvd StatusText '^lending, 0 B leased.* MiB on offer$'
    wait_for has rptrader StatusText '^1 lender known'
    journal_has rpclient "half of this host's RAM"
    rpctl status
    [[ $(rpctl status --json | grep -Eo '"role": ?"[a-z]+"' | sort -u | wc -l) == 3 ]]
}

check_confined_lender() {
    local lender
    step "the confined lender locks its pages, and watches pressure"
    on_host borrow_from_guest
    lender=/proc/$(property rpsrvd MainPID)
    fails grep -Eq '^Uid:\s+0\s' "$lender/status"
    (($(awk '$1 == "VmLck:" { print $2 }' "$lender/status") >= 4096))
    [[ $(readlink "$lender"/fd/*) == */pressure/memory* ]]
    fails journal_has rpsrvd 'CAP_NET_ADMIN'
    [[ $(awk '$1 == "CapPrm:" { print $2 }' "$lender"/task/*/status | sort -u) == 0000000001000000 ]]
}

check_upgrade_and_removal() {
    local before
    step "upgrade and removal under live swap"
    before=$(property rpclient MainPID && property rpsrvd MainPID)
    dpkg --install rpswap.deb
    fails dpkg --remove rpswap
    [[ $(property rpclient MainPID && property rpsrvd MainPID) == "$before" ]]
    cmp data /dev/shm/data
    on_host intact borrower
}

check_drain() {
    step "stopping the lender waits until its only copies have moved"
    systemctl stop --no-block rpsrvd
    wait_for has rpsrvd StatusText '^draining, 16 MiB left'
    systemctl stop rpsrvd-deadline
    has rpsrvd TimeoutStopUSec infinity
    has rpsrvd ActiveState deactivating
    on_host add_lender_for_borrower
    systemctl stop rpsrvd
    has rpsrvd Result success
    on_host finish_borrowing
}

first_boot() {
    step "installing starts nothing"
    apt-get -qq install ./rpswap.deb
    fails systemctl --quiet is-active rptrader rpsrvd rpclient rpswap
    check_key_errors
    follow_readme
    check_confined_lender
    check_upgrade_and_removal
    check_drain

    step "power off with swap enabled by hand, and a lender that cannot drain"
    mkdir /run/systemd/system/rpsrvd-deadline.service.d
    printf '[Service]\nEnvironment=DRAIN_SECONDS=5\n' \
        >/run/systemd/system/rpsrvd-deadline.service.d/short.conf
    systemctl enable rpswap rpclient rpsrvd
    systemctl start rpsrvd
    on_host borrow_from_guest
    printf 'traders = %s\ndevice = /dev/nbd3\n' "$(<traders)" >/etc/rpswap/rpswap.conf
    rm /dev/shm/data
    push_pages_out
}

# keys_are FILE: those of every daemon in the guest.
keys_are() {
    local wanted
    wanted=$(rpctl key list "$1" | sed 's/^\(........\).*/"\1"/' | paste -sd ,)
    [[ $(rpctl status --json | tr -d ' ' | grep -cF "\"keys\":[$wanted]") == 3 ]]
}

# rotation_step STEP RELOAD...: the host has prepared the file for each step.
rotation_step() {
    step "key $1"
    install -m 600 "$1.key" /etc/rpswap/cluster.key
    on_host follow_key "$1"
    "${@:2}"
    keys_are "$1.key"
    cmp data /dev/shm/data
    rm /dev/shm/data
    push_pages_out
}

rotation_boot() {
    apt-get -qq install ./rpswap.deb
    follow_readme
    rotation_step add rpctl reload
    rotation_step promote systemctl reload rptrader rpsrvd rpclient
    rotation_step retire rpctl reload
    fails rptrader status --key key --traders 192.0.2.2
    rptrader status --traders 192.0.2.2

    step "a bad file fails the reload, and a good one changes the limit"
    echo 'lend-max = much' >>/etc/rpswap/rpswap.conf
    fails systemctl reload rpsrvd
    wait_for journal_has rpsrvd 'Nothing has changed'
    sed -i 's/much/20M/' /etc/rpswap/rpswap.conf
    systemctl reload rpsrvd
    wait_for has rpsrvd StatusText ' 20 MiB on offer$'

    step "a pause outlasts a restart, and every lender restarts in turn"
    rpctl revoke --keep-copies
    systemctl restart rpsrvd
    has rpsrvd StatusText '^paused'
    rpctl resume
    wait_for has rpsrvd StatusText '^lending'
    on_host restart_lenders
    cmp data /dev/shm/data
    fails journal_has rpclient 'health is now'
}

# sleep.target is what every kind of sleep waits for, before it looks at /proc/swaps.
check_sleep() {
    step "swap is off during sleep, and on after it"
    systemd-run --quiet --wait --property Requires=sleep.target --property After=sleep.target \
        sh -c '! grep nbd /proc/swaps'
    wait_for has rpswap ActiveState '^active'
    cmp data /dev/shm/data
    rm /dev/shm/data
}

second_boot() {
    step "boot with every trader down"
    has rpswap ActiveState '^(inactive|activating)'
    fails has multi-user.target After 'rpclient|rpswap'
    journalctl --boot -1 --unit rpsrvd-deadline | grep 'has not drained in 5 s'
    journalctl --boot -1 --unit rpclient | grep 'turned swap off on /dev/nbd0'
    wait_for journal_has rpclient 'no trader can be reached'
    [[ $(systemctl is-system-running --wait) == running ]]
    has rpsrvd StatusText 'no trader in reach'

    step "swap comes on once a trader is back, on the device in the settings"
    on_host start_trader
    wait_for has rpswap ActiveState '^active'
    grep -E '^/dev/nbd3 .*\s50$' /proc/swaps
    push_pages_out
    check_sleep

    step "power off with swap enabled by rpswap.service"
    systemctl disable link rpsrvd rpswap
    systemctl enable systemd-networkd
    printf '[Match]\nName=eth0\n[Network]\nAddress=192.0.2.2/24\n' >/etc/systemd/network/eth0.network
    printf '%s\n' '/dev/nbd3 none swap sw,pri=7 0 0' 'tmpfs /scratch tmpfs size=1G 0 0' >/etc/fstab
    echo 'size = 384M' >>/etc/rpswap/rpswap.conf
    push_pages_out
}

check_cable_pull() {
    local group=/sys/fs/cgroup/system.slice/systemd-networkd.service
    step "networkd stays out of swap, so paging resumes after the cable was out"
    echo 64M 2>/dev/null >$group/memory.reclaim || true # it fails once nothing more can go
    grep -E '^VmSwap:\s+0 kB' "/proc/$(property systemd-networkd MainPID)/status"
    push_pages_out
    on_host pull_cable
    cmp data /dev/shm/data
    journal_has systemd-networkd 'Lost carrier'
    rm /dev/shm/data
}

# outgrow_memory FOLDER: fill a tmpfs with more than fits in RAM. Few bytes travel for it.
outgrow_memory() {
    head -c 170M < <(yes 2>/dev/null || true) >"$1/large"
}

third_boot() {
    step "a line in fstab turns swap on, and the boot does not wait for it"
    wait_for grep -E '^/dev/nbd3 .*\s7$' /proc/swaps
    has swap.target ActiveState '^active'
    fails has swap.target Requires nbd
    fails grep -Ei 'timed out waiting for device|ordering cycle' < <(journalctl --boot)

    step "the doctor agrees"
    rpctl doctor | tee doctor.out
    grep -q '^ok .*network: systemd-network' doctor.out
    grep -q '^ok .*fstab' doctor.out
    grep -q '^warning .*IgnoreCarrierLoss' doctor.out
    check_cable_pull

    step "power off with more in tmpfs than fits in RAM"
    mkdir /srv/alias /srv/small
    mount --bind /scratch /srv/alias
    mount -t tmpfs small /srv/small
    head -c 2M data >/srv/small/file
    outgrow_memory /scratch
}

fourth_boot() {
    step "only the tmpfs that was in the way was discarded"
    [[ $(journalctl --boot -1 | grep -o 'discarding .* ahead') == 'discarding the tmpfs on /scratch ahead' ]]

    step "the same with swap enabled by hand, and with /run"
    wait_for has rpswap ActiveState '^active'
    systemctl stop rpswap
    swapon /dev/nbd3
    mount -o remount,size=1G /run
    outgrow_memory /run
}

# It fills its memory, most of which must go to swap, and waits for check_hog.
start_hog() {
    rm -f gate
    mkfifo gate
    systemd-run --quiet --scope --property MemoryHigh=8M ./hog 24 1 gate &
    hog=$!
    exec 3>gate
    has_swapped_kib 12000
}

check_hog() {
    exec 3>&-
    wait "$hog"
}

ask_client() {
    rpctl --control /run/client.sock "$@"
}

# Prints its process id, or fails.
standby() {
    ask_client status | sed -n 's/^ *standby: ready, process //p' | grep .
}

# The same run of the unit goes on, and its main process is the one that serves.
is_undisturbed() {
    has rpclient ActiveState '^active$'
    has rpclient InvocationID "^$invocation$"
    has rpswap ActiveState '^active$'
    [[ $(ask_client status --json) =~ \"pid\":\ ?$(property rpclient MainPID)[,}] ]]
}

no_old_program_runs() {
    [[ ! $(find /proc/[0-9]*/exe -lname '/usr/bin/rp* (deleted)' 2>/dev/null) ]]
}

# kill_main SIGNAL
kill_main() {
    local successor
    wait_for standby
    successor=$(standby)
    kill "-$1" "$(property rpclient MainPID)"
    wait_for has rpclient MainPID "^$successor$"
    wait_for standby
}

has_stopped_cleanly() {
    has rpclient ActiveState '^inactive$'
    has rpclient Result '^success$'
    fails grep nbd /proc/swaps
    fails pgrep '^rp'
}

install_package() {
    dpkg --install "$1" 2>&1 | tee dpkg.out
}

check_upgrade_from_release() {
    local main
    step "a client of the first release keeps running, and stops cleanly under the new unit"
    apt-get -qq install ./released.deb
    install -m 600 key /etc/rpswap/cluster.key
    echo "traders = $(<traders)" >>/etc/rpswap/rpswap.conf
    systemctl start rpswap
    main=$(property rpclient MainPID)
    start_hog
    DPKG_FORCE=confold install_package rpswap.deb
    grep -q 'needs a restart' dpkg.out
    grep -q 'systemctl restart rpclient' dpkg.out
    fails systemctl reload rpclient
    has rpclient MainPID "^$main$"
    rpctl doctor >doctor.out || true
    grep '^warning .*no standby' doctor.out
    systemctl stop rpswap
    swapon /dev/nbd0
    push_pages_out
    systemctl stop rpclient
    has_stopped_cleanly
    check_hog
    cmp data /dev/shm/data
    rm /dev/shm/data
}

check_upgrades() {
    local main other
    step "the package upgrades the unit's client, and one that was started by hand"
    main=$(property rpclient MainPID)
    rpclient --config /dev/null --mode local --disk other.disk --size 4M --socket other.nbd 3>&- &
    other=$!
    wait_for test -S other.nbd
    install_package rpswap.deb
    [[ $(grep -c 'now runs version' dpkg.out) == 2 ]]
    fails grep 'old version' dpkg.out
    wait_for no_old_program_runs

    step "a reload applies the settings, and one that fails says why"
    echo 'cache = 4M' >>/etc/rpswap/rpswap.conf
    systemctl reload rpclient
    [[ $(ask_client status) == *'cache: '* ]]
    [[ $(ask_client status) == *'2 upgrades'* && $(rpctl status) == *'1 upgrade'* ]]
    kill "$other"
    wait "$other"
    echo 'colour = red' >>/etc/rpswap/rpswap.conf
    fails systemctl reload rpclient
    wait_for journal_has rpclient "rpctl: .*unknown key 'colour'"
    install_package rpswap.deb
    grep -q "unknown key 'colour'" dpkg.out
    sed -i '/^colour/d' /etc/rpswap/rpswap.conf
    has rpclient MainPID "^$main$"
    is_undisturbed
}

check_crashes() {
    step "the unit outlives its main process, and can still be upgraded and reloaded"
    kill_main KILL
    is_undisturbed
    kill_main SEGV
    is_undisturbed
    install_package rpswap.deb
    grep -q 'now runs version' dpkg.out
    systemctl reload rpclient
    is_undisturbed
    wait_for no_old_program_runs
    rpctl doctor >doctor.out || true
    fails grep -E '^FAILED|no standby' doctor.out
    check_hog

    step "after a crash, rpswap.service finds the device, and a restart and a stop are clean"
    systemctl stop rpswap
    fails grep nbd /proc/swaps
    systemctl start rpswap
    start_hog
    systemctl restart rpclient
    check_hog
    wait_for has rpswap ActiveState '^active'
    systemctl stop rpswap
    swapon /dev/nbd0
    start_hog
    kill_main KILL
    systemctl stop rpclient
    has_stopped_cleanly
    check_hog
    fails journal_has rpclient 'Failed with result'
}

check_stop_during_crash() {
    step "a stop that comes before the standby has taken over"
    systemctl start rpclient
    mkswap /dev/nbd0
    swapon /dev/nbd0
    start_hog
    kill -STOP "$(standby)"
    kill -KILL "$(property rpclient MainPID)"
    wait_for has rpclient MainPID '^0$'
    timeout 90 systemctl stop rpclient
    fails grep nbd /proc/swaps
    fails pgrep '^rp'
    check_hog
}

# restarts_after COMMAND...
restarts_after() {
    local before
    wait_for standby
    before=$(property rpclient NRestarts)
    udevadm settle
    "$@"
    wait_for has rpclient NRestarts "^$((before + 1))$"
    wait_for has rpclient ActiveState '^active$'
}

check_failures() {
    step "the unit fails and restarts when both processes die, but not for bad settings"
    systemctl start rpclient
    restarts_after kill -KILL "$(standby)" "$(property rpclient MainPID)"
    restarts_after systemctl kill --signal KILL rpclient
    systemctl stop rpclient
    echo 'colour = red' >>/etc/rpswap/rpswap.conf
    fails systemctl start rpclient
    has rpclient SubState '^failed$'
    has rpclient ExecMainStatus '^2$'
    sed -i '/^colour/d' /etc/rpswap/rpswap.conf
}

takeover_boot() {
    check_upgrade_from_release
    printf '[rpclient]\ncontrol = /run/client.sock\n' >>/etc/rpswap/rpswap.conf
    systemctl start rpswap
    invocation=$(property rpclient InvocationID)
    start_hog
    check_upgrades
    check_crashes
    check_stop_during_crash
    check_failures

    systemctl start rpswap
    push_pages_out
    kill_main KILL
    check_sleep

    step "power off after a crash"
    push_pages_out
    kill_main KILL
}

conclude() {
    local status=$?
    ((status == 0)) || journalctl --boot --lines 60 --unit 'rp*'
    echo "GUEST-EXIT $status"
    systemctl poweroff
}

trap 'echo "FAILED in the guest at line $LINENO: $BASH_COMMAND"' ERR
trap conclude EXIT
stty -echo
[[ $(</proc/cmdline) =~ scenario=([a-z_]+) ]]
"${BASH_REMATCH[1]}"
