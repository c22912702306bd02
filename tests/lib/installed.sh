# shellcheck shell=bash disable=SC2154 # tests/lib.sh sets pid
# For scenarios that install rpswap. Sourcing this lays throwaway layers over the system's folders,
# in the sandbox's mount namespace, and puts a copy of the checkout with nothing built in ./clone.

CHECKOUT=${TESTS%/*}

for folder in /etc /usr /var; do
    mkdir -p /run/layers/{upper,work}"$folder"
    mount -t overlay overlay "$folder" \
        -o "lowerdir=$folder,upperdir=/run/layers/upper$folder,workdir=/run/layers/work$folder"
done
[[ -L /lib ]] || fail "/lib is not under /usr, so installing would change this machine"
rm -rf /etc/rpswap

mkdir clone
git -c safe.directory="$CHECKOUT" -C "$CHECKOUT" ls-files -z --cached --others --exclude-standard |
    tar -C "$CHECKOUT" --null --files-from - --ignore-failed-read --create | tar -C clone --extract
unset MAKEFLAGS MAKELEVEL

# A systemd that records its orders in systemctl.log, and runs the units named in ./active.
mkdir -p /run/systemd/system stand-in
touch active systemctl.log
cat >stand-in/systemctl <<END
#!/bin/sh
echo "\$*" >>$PWD/systemctl.log
for unit; do :; done
case \$1 in
show) grep -qx -- "\$unit" $PWD/active && echo active || echo inactive ;;
is-active) grep -qx -- "\$unit" $PWD/active ;;
esac
END
chmod +x stand-in/systemctl
ln -s systemctl stand-in/deb-systemd-invoke
ln -s systemctl stand-in/deb-systemd-helper
ln -s systemctl stand-in/invoke-rc.d
PATH=$PWD/stand-in:$PATH

no_unit_was_touched() {
    logged systemctl '^daemon-reload$'
    ! grep -Ev '^(daemon-reload|show|is-active)\b' systemctl.log || fail "a unit was given an order"
    ! find /etc/systemd -name 'rp*.service' | grep . || fail "a unit was enabled"
}

hide_checkout() {
    mount -t tmpfs tmpfs "$BUILD"
    mount -t tmpfs tmpfs "$CHECKOUT"
    hash -r
}

# page_from FOLDER: with the programs there, and the key and settings in their default places.
page_from() {
    local name
    install -m 600 key /etc/rpswap/cluster.key
    host t
    TRADERS=$(address t)
    echo "traders = $TRADERS" >>/etc/rpswap/rpswap.conf
    daemon t rptrader serve --control t.ctl
    wait_for rptrader status
    daemon a rpsrvd --domain a --control a.ctl --lend-max 128M
    wait_for holds traders 'any(.lenders[]; .advertised_bytes > 0)'
    daemon c rpclient --control c.ctl --mode remote --size 64M --socket c.nbd
    wait_for nbdinfo --size "$(uri c)"
    for name in t a c; do
        [[ $(readlink "/proc/${pid[$name]}/exe") == "$1"/rp* ]] || fail "$name is not from $1"
    done
    fill c 8M
    stores_mib 8 a
    intact c
}

# units_are_whole FOLDER: what the units there run exists, and no placeholder is left.
units_are_whole() {
    local programs program
    programs=$(sed -n 's/^Exec[A-Za-z]*=[-+]*\([^ ]*\).*/\1/p' "$1"/rp*.service)
    for program in $programs; do
        [[ -x $program ]] || fail "a unit runs $program, which is not installed"
    done
    ! grep '@[A-Z]*@' "$1"/{rp*,sleep.target.requires/rpswap-sleep}.service || fail "placeholders"
    [[ -e $1/sleep.target.requires/rpswap-sleep.service ]] || fail "nothing guards sleep"
    grep -qx MemorySwapMax=0 "$1"/systemd-networkd.service.d/*rpswap*.conf
    [[ -x $1-generators/rpswap-fstab-generator ]] || fail "the generator cannot run"
    grep -qF "\"$1/rpswap.service\"" "$1-generators/rpswap-fstab-generator"
}
