#!/usr/bin/env bash
# --help and --version always work, and the man pages and completion cover all that --help lists.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=completion/rpswap.bash
. "$TESTS/../completion/rpswap.bash"

# completions WORD...: what Tab offers for the last word.
completions() {
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _rpswap "$1" "${*: -1}" "${*: -2:1}" || true
    printf '%s\n' "${COMPREPLY[@]}"
}

# offers EXPECTED WORD...
offers() {
    local offered
    offered=$(completions "${@:2}" | xargs)
    [[ $offered == "$1" ]] || fail "'${*:2}' completes to '$offered', not '$1'"
}

# covered PROGRAM [COMMAND]: leaves its help in help.out.
covered() {
    local options option
    "$@" --version | grep -Eq "^$1 \(rpswap\) [0-9]"
    "$@" --help >help.out
    grep -q "^Usage: $*" help.out
    completions "$@" -- >offered.out
    options=$(grep -oP '^  \K--[a-z-]+' help.out || echo --help)
    for option in $options; do
        grep -Eq -- "^ {7}$option( |\$)" "$1.page" || fail "$1(8) lacks $option, of $*"
        grep -qx -- "$option" offered.out || fail "$* does not complete $option"
    done
}

# The default paths hold no key, and settings that cannot be read.
mkdir -p /run/etc/{upper/rpswap,work}
mount -t overlay overlay /etc -o lowerdir=/etc,upperdir=/run/etc/upper,workdir=/run/etc/work
rm -f /etc/rpswap/cluster.key
echo '[broken' >/etc/rpswap/rpswap.conf
refused 2 rpswap.conf rpsrvd

for page in "$TESTS"/../man/*; do
    name=${page##*/} name=${name%.*}
    LC_ALL=C.UTF-8 MANWIDTH=80 man --warnings=w --local-file "$page" >"$name.page" 2>warnings.out
    [[ ! -s warnings.out ]] || fail "$page: $(<warnings.out)"
    [[ $(grep '^\.SH' "$page" | grep -Ev 'NAME|SYNOPSIS' | sed -n 1p) == '.SH EXAMPLES' ]] ||
        fail "$page does not lead with examples"
done

commands_seen=0
for program in rpclient rpsrvd rptrader rpgovernor rpctl; do
    covered "$program"
    commands=$(awk '/^$/ { listing = 0 } listing { print $1 } /^Commands:/ { listing = 1 }' help.out)
    for command in $commands; do
        grep -Eq "^( {3}| {7})$command( |\$)" "$program.page" || fail "$program(8) lacks $command"
        completions "$program" "$command" >offered.out
        grep -qx "$command" offered.out || fail "$program does not complete $command"
        covered "$program" "$command"
        commands_seen=$((commands_seen + 1))
    done
done
check "$commands_seen >= 7" "commands found in --help"

offers 'local-mirror local' rpclient --mode lo
offers 'remote remote-mirror' rpclient --mode = re
offers --no-spread rpclient --no-sp
offers '' rpclient --size ''
offers --size rpclient --swap --si
offers key rpsrvd --key ke
offers key rpctl --control ke
offers key rpctl keygen ke
offers promote rpctl key pr
offers key rpctl key add ke
offers 'revoke resume reload' rpctl --control c.ctl re
