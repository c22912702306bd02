#!/usr/bin/env bash
# A disk that is unfit, in use or holds other data is refused, and left exactly as it was.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/disk.sh
. "$TESTS/lib/disk.sh"

# poke FILE OFFSET BYTES
poke() {
    printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# swap_area FILE SIZE
swap_area() {
    install -m 600 /dev/null "$1"
    fallocate --length "$2" "$1"
    mkswap --quiet "$1"
}

trader t
refused 2 'mode local needs --disk' on_disk_alone
refused 2 'mode local-mirror needs --disk' on_disk_alone --mode local-mirror --traders "$TRADERS"
refused 2 'traders is required' on_disk_alone --mode local-mirror --disk new
refused 1 'neither a file nor a block device' on_disk_alone --disk .
refused 1 'cannot create it: No such file' on_disk_alone --disk missing/new

# Other data
echo precious >text
disk_refused 'not ours' text
truncate --size 16M late table
poke late $((16 * MIB - 1)) x
disk_refused 'not ours' late
poke table 446 '\0\0\0\0\x83\0\0\0\0\x08\0\0\0\x08\0\0'
poke table 510 '\x55\xaa'
disk_refused 'partition table' table
mkfs.ext4 -q ext4 16M >/dev/null
disk_refused 'type ext4' ext4
swap_area asleep 16M
poke asleep $(($(getconf PAGESIZE) - 10)) S1SUSPEND
disk_refused 'hibernation image' asleep
loop_device late
disk_refused 'not ours' "$loop"

# Size, and the file system
swap_area small 1M
disk_refused 'has 1 MiB.* needs 9 MiB' small
small_file_system tight 6M
refused 1 'cannot reserve the 9 MiB.*No space' on_disk_alone --disk tight/new
mkdir ram
mount -t ramfs ramfs ram
refused 1 'cannot do direct I/O' on_disk_alone --disk ram/new
[[ ! -e tight/new && ! -e ram/new ]] || fail "a file was left behind"

# In use
refused 1 'mounted' on_disk_alone --disk "$(findmnt --noheadings --output SOURCE tight)"
swap_area looped 16M
loop_device looped
disk_refused 'behind a loop device' looped
client first --mode local --size 4M --disk "$loop"
disk_refused 'held by another' "$loop"
client second --mode local --size 4M --disk ours
disk_refused 'locked' ours
stop second

# A start that fails later on keeps a signature, and leaves no new file.
swap_area signed 16M
cp signed signed.before
for disk in signed new; do
    refused 1 missing on_disk_alone --disk $disk --socket missing/x.nbd
    refused 1 missing on_disk_alone --disk $disk --control missing/x.ctl
done
cmp signed signed.before
[[ ! -e new ]] || fail "a file was left behind"

# A large device must be marked, and the cure that the message names works.
truncate --size 2G large
loop_device large
refused 1 'no signature.*mkswap' on_disk_alone --disk "$loop"
mkswap --quiet "$loop"
disk_taken "$loop"

# What is accepted
touch empty
head -c 9M /dev/zero | tee zeros >zero-device
loop_device zero-device
for disk in empty zeros signed ours "$loop"; do
    disk_taken "$disk"
done
disk_taken ours --size 8M
check "$(stat --format %s ours) > 16 * MIB" "the size of a file of ours that had to grow"
