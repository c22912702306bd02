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

# A file in tmpfs outlives every process, so its pages are still in swap during the shutdown.
push_pages_out() {
    systemd-run --quiet --scope --property MemoryHigh=4M \
        dd if=/root/data of=/dev/shm/data bs=64k status=none
    (($(awk '/^\/dev\/nbd/ { print $4 }' /proc/swaps) > 6000))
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
    on_host trader t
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
