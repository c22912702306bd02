#!/usr/bin/env bash
# The doctor warns of what could cut a borrower off from its pages, or stall its boot, and the
# generator takes over just the lines of fstab that are rpswap's. The host is a made-up one.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/doctor.sh
. "$TESTS/lib/doctor.sh"

# These mounts are the sandbox's own.
mkdir -p /run/etc/{upper,work} /run/network /run/systemd
mount -t overlay overlay /etc -o lowerdir=/etc,upperdir=/run/etc/upper,workdir=/run/etc/work
mount -t tmpfs tmpfs /sys/fs/cgroup
rm -rf /etc/systemd/system /etc/systemd/network /etc/nbdtab /etc/fstab /etc/rpswap
enabled=/etc/systemd/system/multi-user.target.wants
mkdir -p $enabled

# With no key, there is always a failure.
doctor=(examine 1 rpctl doctor --config /dev/null --key absent --borrows)

finds_no() {
    ! grep -E -- "$1" doctor.log || fail "the doctor found '$1'"
}

# generate FSTAB_LINE
generate() {
    echo "$1" >/etc/fstab
    rm -rf /run/systemd/generator*
    mkdir /run/systemd/generator{,.early,.late}
    "$TESTS/../systemd/fstab-generator" /run/systemd/generator{,.early,.late}
}

left_alone() {
    generate "$1"
    ! find /run/systemd/generator* -mindepth 1 | grep . || fail "it took over: $1"
}

cp "$(command -v sleep)" dhclient
start ours ./dhclient infinity
daemon container ./dhclient infinity
wait_for grep -x dhclient "/proc/${pid[container]}/comm"
echo lo=lo >/run/network/ifstate
"${doctor[@]}"
finds "^warning +network: dhclient .process ${pid[ours]}. can be swapped out.*MemorySwapMax=0"
finds_no "process ${pid[container]}\)|ifupdown|fstab"

echo 0 >/sys/fs/cgroup/memory.swap.max
echo eth7=eth7 >>/run/network/ifstate
"${doctor[@]}"
finds '^ok +network: dhclient'
finds '^warning +network: ifupdown manages eth7, .*before ifdown'

cp dhclient systemd-network
start manager ./systemd-network infinity
wait_for grep -x systemd-network "/proc/${pid[manager]}/comm"
mkdir -p /etc/systemd/network/lan.network.d
echo IgnoreCarrierLoss=no >/etc/systemd/network/lan.network
"${doctor[@]}"
finds '^warning +network: systemd-network drops addresses .*IgnoreCarrierLoss=yes'
echo IgnoreCarrierLoss=yes >/etc/systemd/network/lan.network.d/keep.conf
"${doctor[@]}"
finds_no IgnoreCarrierLoss

left_alone '/dev/nbd0 none swap sw 0 0'
"${doctor[@]}"
finds '^warning +fstab: .*wait in vain for /dev/nbd0'

ln -s absent $enabled/rpclient.service
generate '/dev/nbd0 none swap sw,pri=7 0 0'
[[ -L /run/systemd/generator/multi-user.target.wants/rpswap.service ]] || fail "swap stays off"
grep -x Environment=PRIORITY=7 /run/systemd/generator/rpswap.service.d/*.conf
"${doctor[@]}"
finds '^ok +fstab'

ln -s /dev/null alias
left_alone "$PWD/alias none swap sw 0 0"
"${doctor[@]}" --device /dev/null
finds '^warning +fstab: .*/alias; write /dev/null in its place'

left_alone '/dev/nbd0 none swap sw,noauto 0 0'
"${doctor[@]}"
finds_no fstab
left_alone '#/dev/nbd0 none swap sw 0 0'
left_alone '/dev/nbd1 /srv ext4 defaults 0 0'
left_alone '/dev/nbd1 none swap sw 0 0'

mkdir /etc/rpswap
echo 'socket = /run/swap.nbd' >/etc/rpswap/rpswap.conf
left_alone '/dev/nbd0 none swap sw 0 0'
echo 'device = "/dev/nbd1" # ours' >/etc/rpswap/rpswap.conf
generate '/dev/nbd1 none swap sw 0 0'
[[ -L /run/systemd/generator.early/swap.target.requires/dev-nbd1.swap ]] || fail "the boot waits"
echo 'nbd1 server export' >/etc/nbdtab
left_alone '/dev/nbd1 none swap sw 0 0'
"${doctor[@]}" --device /dev/nbd1
finds_no fstab
