# shellcheck shell=bash
# The part of tests/systemd/guest.sh that has rpgovernor govern a slice.

SLICE=/sys/fs/cgroup/jobs.slice

# As the kernel has them, as systemd has them, and in systemd's files.
job_settings() {
    cat $SLICE/memory.high $SLICE/*/{memory.low,cpu.weight}
    systemctl show --property MemoryLow,MemoryHigh,CPUWeight jobs.slice job@{a,b}.service passing.service
    grep -rE '^(Memory|CPU)' /run/systemd/{system.control,transient} | sort
    find /run/systemd -name '*rpgovernor' -o -name '50-Memory*' -o -name '50-CPU*' | sort
}

job_settings_are() {
    diff <(echo "$1") <(job_settings)
}

# is_shielded UNIT: systemd knows it too.
is_shielded() {
    local low
    low=$(<"$SLICE/$1/memory.low")
    ((low > 3 << 20)) && has "$1" MemoryLow "^$low$"
}

any_is_shielded() {
    is_shielded job@a.service || is_shielded job@b.service || is_shielded passing.service
}

# is_held_back UNIT
is_held_back() {
    [[ $(<"$SLICE/$1/cpu.weight") == 1 ]] && has "$1" CPUWeight '^1$'
}

# systemd answers no call during a daemon-reload, which can outlast the governor's patience here.
has_other_trouble() {
    journalctl --boot --unit rpgovernor | grep cannot | grep -v 'with systemd (Connection timed out)'
}

# One has its settings in its unit file, one from set-property, and a transient one has none.
start_jobs() {
    printf '[Slice]\nMemoryMax=8M\n' >/etc/systemd/system/jobs.slice
    printf '%s\n' '[Service]' Slice=jobs.slice MemoryLow=512K CPUWeight=80 \
        'ExecStart=/root/job random 4 0 /run/%i' >/etc/systemd/system/job@.service
    systemctl start job@a job@b
    systemctl set-property --runtime job@b MemoryLow=1M CPUWeight=120
    systemd-run --quiet --unit passing --slice jobs.slice /root/job random 4 0 /run/passing
}

governor_boot() {
    local before unit
    dpkg --install rpswap.deb
    install -m 600 key /etc/rpswap/cluster.key
    echo "traders = $(<traders)" >>/etc/rpswap/rpswap.conf
    systemctl start rpswap
    fails systemctl start rpgovernor
    wait_for journal_has rpgovernor 'cgroup PATH is required'
    printf '[rpgovernor]\ncgroup = jobs.slice\nturn = 4s\n' >>/etc/rpswap/rpswap.conf
    start_jobs
    before=$(job_settings)

    step "each unit gets a turn, through systemd, and a stop leaves nothing behind"
    systemctl start rpgovernor
    for unit in job@a job@b passing; do
        wait_for is_shielded $unit.service
    done
    wait_for is_held_back passing.service
    has rpgovernor StatusText '^short'
    rpctl status
    systemctl stop rpgovernor
    job_settings_are "$before"

    step "a shield survives a daemon-reload, and gives way to the unit file's new value"
    systemctl start rpgovernor
    wait_for is_shielded job@a.service
    echo 'turn = 1h' >>/etc/rpswap/rpswap.conf
    systemctl reload rpgovernor
    sed -i 's/512K/768K/' /etc/systemd/system/job@.service
    systemctl daemon-reload
    before=${before//524288/786432}
    wait_for any_is_shielded

    step "after SIGKILL the unit undoes everything, and starts again"
    systemctl kill --signal KILL rpgovernor
    wait_for has rpgovernor NRestarts '^1$'
    journal_has rpgovernor 'undoing .*memory.low'
    wait_for any_is_shielded

    step "a unit that restarts does not keep its shield"
    systemctl restart job@a job@b
    wait_for any_is_shielded
    systemctl stop rpgovernor
    job_settings_are "$before"
    fails has_other_trouble
    systemctl stop jobs.slice
    push_pages_out
}
