/*
 * The limits that this process's cgroup and its ancestors put on memory and CPU, in v1, v2 or a
 * mix. Every call reads them afresh, and none allocates. Without cgroups there are no limits.
 */
#pragma once

#include "rpsrvd/core/meter.h"
#include "rpsrvd/host/cgroup_path.h"

enum {
    CGROUP_FILES_MAX = 5, /* that are read in one folder for one controller */
};

struct cgroup_controller {
    struct cgroup_path path;
    struct procfile files[CGROUP_DEPTH_MAX][CGROUP_FILES_MAX];
};

struct cgroup {
    int root_fd; /* borrowed: the folder that holds proc and sys */
    struct cgroup_controller memory, cpu, cpuacct;
    uint64_t cpu_used_ns[CGROUP_DEPTH_MAX]; /* as last read */
};

void cgroup_open(struct cgroup *cgroup, int root_fd);
void cgroup_close(struct cgroup *cgroup);

/*
 * Lowers the total to the tightest limit, and what is available to the least that any leaves.
 * `slab_percent` is the reclaimable share of the host's kernel memory, which v1 does not break
 * down.
 */
void cgroup_limit_memory(struct cgroup *cgroup, unsigned slab_percent,
                         struct host_figures *figures);

/* Fills in up to `count` scopes, one for each limit that is below `host_bytes`, innermost first. */
void cgroup_count_reclaim(struct cgroup *cgroup, uint64_t host_bytes, struct reclaim *scopes,
                          unsigned count);

/*
 * The least that any quota left unused in the `elapsed_ns` since the last call, in percent of one
 * CPU, or UINT64_MAX if there is no quota. With no time elapsed, a quota counts as wholly unused.
 */
uint64_t cgroup_spare_cpu_percent(struct cgroup *cgroup, uint64_t elapsed_ns);

/* Opens the memory.pressure of our v2 cgroup with `flags`. Returns the descriptor, or -1. */
int cgroup_open_pressure(const struct cgroup *cgroup, int flags);
