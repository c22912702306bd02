/* The lender's view of its host's memory and CPUs, within its cgroup. Measuring allocates nothing.
 */
#pragma once

#include "common/os/problem.h"
#include "rpsrvd/core/meter.h"
#include "rpsrvd/host/cgroup.h"
#include "rpsrvd/host/pressure.h"

#include <sched.h>

/* Clock ticks since boot, summed over the CPUs that this process may run on. */
struct cpu_sample {
    cpu_set_t allowed;
    unsigned cpu_count; /* those of them that are online */
    uint64_t idle_ticks, all_ticks;
};

/* The files of /proc that are read again and again. */
enum host_file {
    HOST_MEMINFO,
    HOST_STAT,
    HOST_VMSTAT,
    HOST_STALLS,
    HOST_ARCSTATS,
    HOST_OVERCOMMIT,
    HOST_ADMIN_RESERVE,
    HOST_USER_RESERVE,
    HOST_FILE_COUNT,
};

struct host {
    struct host_meter meter;
    int root_fd;
    struct procfile files[HOST_FILE_COUNT];
    struct cgroup cgroup;
    struct pressure pressure;
    uint64_t ram_bytes, total_bytes; /* as last read: the host's, and within the cgroup */
    struct cpu_sample cpu;           /* where the present interval began */
    unsigned spare_cpu_percent;      /* in the interval before */
};

/* Fails unless the figures can be read now. `host` must not move until it is closed. */
int host_open(struct host *host, struct problem *problem);
/* The same, with proc and sys in the folder `root`. */
int host_open_at(struct host *host, const char *root, struct problem *problem);

/*
 * Calls `pressed` whenever the kernel reports memory pressure in our cgroup or on the host.
 * Returns 0, also where the kernel makes no such reports, or -errno. Call it once at most.
 */
int host_watch_pressure(struct host *host, struct event_base *base, void (*pressed)(void *user),
                        void *user);

/* Ends the watch too, so it must come before that event base is freed. */
void host_close(struct host *host);
