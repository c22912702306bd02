# shellcheck shell=bash
# Running rpctl doctor, and reading its findings.

# examine STATUS COMMAND...: COMMAND ends in `rpctl doctor`, and must exit with STATUS.
examine() {
    local status=0
    "${@:2}" >doctor.log 2>&1 || status=$?
    cat doctor.log
    check "$status == $1" "the doctor's exit status"
}

# finds REGEX: one of the last findings matches.
finds() {
    grep -Eq -- "$1" doctor.log || fail "the doctor did not find '$1'"
}
