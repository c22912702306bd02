# shellcheck shell=bash disable=SC2154 # tests/lib.sh sets pid
# Clients that run from a copy of the program, which a scenario can replace.

mkdir bin
cp "$BUILD/bin/rpclient" bin/
PATH=$PWD/bin:$PATH

# put_program FILE: as a package manager would.
put_program() {
    cp "$1" bin/new
    chmod +x bin/new
    mv bin/new bin/rpclient
}

runs_current_program() {
    [[ /proc/${pid[$1]}/exe -ef bin/rpclient ]]
}

has_no_children() {
    ! pgrep --parent "${pid[$1]}"
}

# upgrade CLIENT: to a fresh copy of the program. It keeps its process, and leaves no other.
upgrade() {
    put_program "$BUILD/bin/rpclient"
    rpctl --control "$1.ctl" upgrade | tee upgrade.out
    runs_current_program "$1" || fail "$1 still runs the old program"
    expect "$1" ".pid == ${pid[$1]}"
    wait_for has_no_children "$1"
}
