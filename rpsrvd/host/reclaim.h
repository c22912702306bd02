/* Reads the kernel's counts of reclaim, which the host and its cgroups give in much the same form.
 */
#pragma once

#include "common/os/procfile.h"
#include "rpsrvd/core/meter.h"

enum reclaim_source {
    RECLAIM_VMSTAT,
    RECLAIM_CGROUP_V1, /* memory.stat */
    RECLAIM_CGROUP_V2,
};

/* Sets the counts of evictions and refaults. Those that the file lacks are 0. */
void reclaim_read_pages(struct reclaim *reclaim, enum reclaim_source source, struct procfile *file,
                        int dir_fd, const char *path);

/* The time for which some task has stalled, from a PSI file, or 0 if there is none. */
uint64_t reclaim_read_stall_ns(struct procfile *file, int dir_fd, const char *path);
