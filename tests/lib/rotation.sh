# shellcheck shell=bash
# Changing the key of daemons that share the file `key`.

# reload NAME...
reload() {
    local name
    for name; do
        rpctl --control "$name.ctl" reload | tee reload.out
    done
}

# fingerprints FILE: as a daemon's status lists them.
fingerprints() {
    rpctl key list "$1" | jq --raw-input --null-input --compact-output '[inputs[:8]]'
}

# key_step STEP NAME...: change the file, and have those daemons follow it.
key_step() {
    local name
    rpctl key "$1" key
    reload "${@:2}"
    for name in "${@:2}"; do
        expect "$name" ".keys == $(fingerprints key)"
    done
}

# restart_in_turn LENDER...: as in a rolling upgrade.
restart_in_turn() {
    local name
    for name; do
        rpctl --control "$name.ctl" revoke --keep-copies
        stop "$name"
        daemon "$name" rpsrvd --key key --traders "$TRADERS" --listen "$(address "$name"):7441" \
            --name "$name" --domain "$name" --control "$name.ctl" --lend-max 512M
        wait_for holds "$name" '.state == "paused"'
        rpctl --control "$name.ctl" resume
        wait_for holds traders "any(.lenders[]; .name == \"$name\" and .advertised_bytes > 0)"
    done
}

# Writes the file for each step as STEP.key, for hosts that cannot share one.
prepare_keys() {
    local step
    cp -p key next
    for step in add promote retire; do
        rpctl key $step next >/dev/null
        cp -p next $step.key
    done
}
