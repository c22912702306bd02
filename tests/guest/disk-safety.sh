#!/usr/bin/env bash
# For real swap, the disk must be ext4, XFS or a bare device, with nothing unsafe at any depth
# beneath it. Without real swap, any will do.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

in_guest() {
    # unsafe REGEX PATH
    unsafe() {
        refused "$1" -- --device /dev/nbd0 --size 4M --disk "$2"
        [ ! -f "$2" ] || fail "a file was left behind"
    }

    # taken PATH OPTION...
    taken() {
        rm -f /tmp/client.log
        client --size 4M --disk "$@"
        wait_for grep serving /tmp/client.log
        stop_client
    }

    # map NAME DEVICE: its first 16 MiB, as /dev/mapper/NAME.
    map() {
        dmsetup create --noudevsync "$1" --table "0 32768 linear $2 0"
        dmsetup mknodes
    }

    mkdir /mnt /upper
    mkfs.btrfs -q /dev/vda >/dev/null
    mount /dev/vda /mnt
    unsafe 'neither ext4 nor XFS' /mnt/disk
    taken /mnt/disk --socket /run/nbd.sock
    umount /mnt

    mkfs.xfs -qf /dev/vda
    mount -t xfs /dev/vda /mnt
    taken /mnt/disk --device /dev/nbd0
    umount /mnt

    mkfs.ext4 -qF /dev/vda 64M
    mount -t ext4 /dev/vda /mnt
    taken /mnt/disk --device /dev/nbd0
    mkdir /mnt/lower /mnt/upper /mnt/work
    mount -t overlay overlay /upper -o lowerdir=/mnt/lower,upperdir=/mnt/upper,workdir=/mnt/work
    unsafe 'neither ext4 nor XFS' /upper/disk
    umount /upper

    truncate -s 16M /mnt/image
    losetup /dev/loop0 /mnt/image
    unsafe 'loop0, a loop device' /dev/loop0
    map inner /dev/loop0
    map outer /dev/mapper/inner
    mkfs.ext4 -q /dev/mapper/outer
    mount -t ext4 /dev/mapper/outer /upper
    unsafe 'loop0, a loop device' /upper/disk
    umount /upper
    dmsetup remove --noudevsync outer inner
    losetup -d /dev/loop0
    umount /mnt

    map plain /dev/vda
    dd if=/dev/zero of=/dev/mapper/plain bs=1M count=16 conv=fsync status=none
    taken /dev/mapper/plain --device /dev/nbd0

    unsafe 'ram0, a RAM disk' /dev/ram0
}

trader t
truncate --size 320M disk
mapfile -t tools < <(command -v mkfs.{btrfs,xfs,ext4} dmsetup)
MODE=local GUEST_DISK=$PWD/disk GUEST_MIB=256 GUEST_MODULES='btrfs xfs overlay loop dm-mod brd' \
    guest in_guest "${tools[@]}"
