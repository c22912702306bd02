# shellcheck shell=bash
# Changing the key of daemons that share the file `key`.

# reload NAME...
reload() {
    local name
    for name; do
        rpctl --control "$name.ctl" reload | tee reload.out
    done
}

# fingerprints [FILE]: as a daemon's status lists them.
fingerprints() {
    rpctl key list "${1:-key}" | jq --raw-input --null-input --compact-output '[inputs[:8]]'
}

# key_step STEP NAME...: change the file, and have those daemons follow it.
key_step() {
    local name
    rpctl key "$1" key
    reload "${@:2}"
    for name in "${@:2}"; do
        expect "$name" ".keys == $(fingerprints)"
    done
}
