# shellcheck shell=bash
# Disks for scenarios. All of them vanish with the sandbox.

# small_file_system FOLDER SIZE: a new ext4, mounted there.
small_file_system() {
    mkdir "$1"
    mkfs.ext4 -q -b 4096 -m 0 -O ^has_journal "$1.image" "$2" >/dev/null
    mount -o loop "$1.image" "$1"
}

# loop_device FILE: sets $loop. The device lasts as long as this shell holds it open.
loop_device() {
    local held
    loop=$(losetup --find --show "$1")
    # shellcheck disable=SC2034
    exec {held}<"$loop"
    losetup --detach "$loop"
}

# on_disk_alone OPTION...: run a client in mode local, in the foreground.
on_disk_alone() {
    timeout 20 rpclient --key key --mode local --size 4M --control x.ctl --socket x.nbd "$@"
}

# disk_refused REGEX PATH [OPTION...]: a client refuses the disk, and changes no byte of it.
disk_refused() {
    local before
    before=$(cksum "$2")
    refused 1 "--disk $2: .*$1" on_disk_alone --disk "${@:2}"
    [[ $(cksum "$2") == "$before" ]] || fail "$2 was changed"
}

# disk_taken PATH [OPTION...]: a client in mode local keeps pages on it.
disk_taken() {
    client taker --mode local --size 4M --disk "$@"
    fill taker 4M
    intact taker
    stop taker
}
