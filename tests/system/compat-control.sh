#!/usr/bin/env bash
# Old and new rpctl drive old and new daemons. Every option, JSON field and metric of the old
# programs is still there, whichever of the two ends is new.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/compat.sh
. "$TESTS/lib/compat.sh"

# ctl NAME COMMAND...: the rpctl of age $age.
ctl() {
    aged "$age" rpctl --control "$1.ctl" "${@:2}"
}

# observe: adds what each rpctl tells of the daemons to DAEMONS_AGE-RPCTL_AGE.told.
observe() {
    local age name
    for age in old new; do
        for name in t a c; do
            ctl $name status >/dev/null
            ctl $name status --json | json_fields | sed "s/^/$name /"
            ctl $name metrics | metric_names
        done >>"$daemons-$age.told"
        {
            ctl c cache --json | json_fields | sed 's/^/cache /'
            aged $age status traders . | json_fields | sed 's/^/traders /'
        } >>"$daemons-$age.told"
    done
}

drive() {
    ctl c qos --slice 3ms --period 20ms --spare no | grep '3 ms in every 20 ms.*no spare'
    expect a '.clients[0].guaranteed_percent == 15'
    ctl c qos --slice 1ms --period 10ms --spare yes
    ctl c cache --size 4M --policy fifo --prefetch no
    expect c ".cache | .budget_bytes == 4 * $MIB and .policy == \"fifo\" and .prefetch == false"
    intact c
    ctl c cache --size 2M --policy auto --prefetch yes
    ctl c top --count 1 | grep '^client: c$'
    aged "$age" rpctl doctor --key key --traders "$TRADERS" --socket c.nbd | grep '^ok .*lender a'
    ctl a resume
}

MODE=remote-mirror
for daemons in old new; do
    launch $daemons trader t --control t.ctl
    launch $daemons lender a --traders "$TRADERS,$(address t):7449" # where nothing listens
    launch $daemons lender b
    launch $daemons client c --size 8M --stretch 2M --cache 2M --disk $daemons.disk --dead-after 1s
    fill c 8M
    for age in old new; do
        drive
    done
    wait_for holds a 'any(.traders[]; .error)'
    observe
    stop c

    # Some fields are there only in times of trouble.
    launch $daemons client c --size 8M --stretch 2M --dead-after 1s
    fill c 8M
    crash b
    start order rpctl --control a.ctl revoke
    wait_for holds c '.cause and .repair'
    wait_for holds a 'any(.clients[]; .stuck)'
    observe
    crash order
    for name in c a t; do
        stop $name
    done
done
for told in {old-new,new-old,new-new}.told; do
    keeps_all old-old.told "$told"
done

commands=$(aged old rpctl --help | sed -nE 's/^  ([a-z]+) .*/rpctl \1/p')
for age in old new; do
    while read -ra command; do
        aged $age "${command[@]}" --help | sed -nE "s/^  (--[a-z-]+).*/${command[*]} \1/p"
    done <<<"$commands"$'\nrpclient\nrpsrvd\nrptrader serve\nrptrader status' >$age.options
done
keeps_all old.options new.options
