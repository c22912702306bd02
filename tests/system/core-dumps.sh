#!/usr/bin/env bash
# No program that holds a key would put its memory in a core dump, whatever its limits.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/network.sh
. "$TESTS/lib/network.sh"

check_hidden() {
    check "16#$(<"/proc/${pid[$1]}/coredump_filter") == 0" "the kinds of memory that $1 would dump"
}

trader t
lender a
client c --size 8M
client alone --size 8M --mode local --disk alone.disk
for name in t a c alone; do
    check_hidden $name
    grep -Eq '^Max core file size +1 +1 ' "/proc/${pid[$name]}/limits" || fail "$name may dump"
done

# A command that only asks holds the key too.
drop t 'tcp dport 7440'
start asker rptrader status --key key --traders "$TRADERS"
wait_for grep -qx 00000000 "/proc/${pid[asker]}/coredump_filter"
crash asker
