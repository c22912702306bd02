/* What the lender's core asks about its host. */
#pragma once

#include "base/base.h"

enum {
    RECLAIM_SCOPES = 5, /* the host, then the innermost cgroups that limit the lender */
    RECLAIM_SCOPE_HOST = 0,
};

/* The host's memory, or the cgroup's where its limit is tighter. */
struct host_figures {
    uint64_t total_bytes;
    uint64_t available_bytes; /* free, or in caches that the kernel can drop */
    uint64_t unmapped_bytes;  /* the same, without the files that programs have mapped */
    uint64_t free_bytes;      /* the same, without any cache */
    /* These are 0 unless the kernel refuses to overcommit (vm.overcommit_memory=2). */
    uint64_t commit_limit_bytes, commit_left_bytes;
    uint64_t commit_reserve_bytes; /* beyond what is left: only root and small programs get it */
};

/* What the kernel has done for want of memory in one scope. The counts only grow. */
struct reclaim {
    uint64_t total_bytes; /* the scope's RAM or limit; 0 if it is absent, or far from its limit */
    uint64_t evicted_bytes;
    uint64_t refaulted_bytes; /* evicted, and then read again */
    uint64_t restored_bytes;  /* those of them that had been in active use; 0 in cgroup v1 */
    uint64_t stalled_ns;      /* while some task waited for memory; 0 without PSI */
    uint64_t written_bytes;   /* into the cache, on the whole host: cgroups do not count that */
};

/* Where the figures come from: rpsrvd/host/host.c, or the simulator. */
struct host_meter {
    void (*measure)(struct host_meter *meter, struct host_figures *figures);
    /* The CPU time that went unused since the last call, in percent of one CPU. Once each poll. */
    unsigned (*spare_cpu_percent)(struct host_meter *meter);
    /* A cheap stopwatch, by which clients are charged for service. */
    uint64_t (*stopwatch_ns)(struct host_meter *meter);
    /* Fills in `scopes`, which start as zeros. Once a second. NULL if there are no such counts. */
    void (*count_reclaim)(struct host_meter *meter, struct reclaim scopes[RECLAIM_SCOPES]);
};
