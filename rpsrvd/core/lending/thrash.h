/*
 * Whether the host needs the page cache that it reports as available. The kernel says that only
 * by evicting pages and then reading them back, so this judges its counts of those. No I/O.
 *
 *     any -> ONGOING        refaults or stalls have lasted    nothing is offered; memory goes back
 *     ONGOING -> WARY       they have stopped                 only free memory is offered
 *     WARY -> RECOVERED     the wait is over                  cache is offered, unless it is mapped
 */
#pragma once

#include "rpsrvd/core/meter.h"

#define THRASH_INTERVAL   SECOND       /* between two counts */
#define THRASH_ONSET      (6 * SECOND) /* of thrashing, before the first step */
#define THRASH_STEP       (3 * SECOND) /* of more thrashing, before each later one */
#define THRASH_CALM       (10 * SECOND)
#define THRASH_WAIT_FIRST (600 * SECOND)
#define THRASH_WAIT_MAX   (SECOND * 3600 * 24)

enum {
    THRASH_STEP_POINTS = 10, /* what one step gives back */
    THRASH_WAIT_GROWTH = 4,  /* when lending again has brought the thrashing back */
};

enum thrash_state {
    THRASH_NONE,
    THRASH_ONGOING,
    THRASH_WARY,
    THRASH_RECOVERED,
};

struct thrash_window {
    struct reclaim start;
    uint64_t start_ns;
    uint64_t thrashed_ns; /* rises while the scope thrashes, and falls while it does not */
};

/* All zeros is a host that has never thrashed. */
struct thrash_detector {
    enum thrash_state state;
    struct thrash_window windows[RECLAIM_SCOPES];
    uint64_t calm_at_ns;           /* when ONGOING ends, unless there is more of it */
    uint64_t wait_ns, wait_end_ns; /* of WARY */
    /* What the last step was taken on. */
    bool in_cgroup;
    uint64_t refault_rate_bytes; /* in a second */
    unsigned stall_percent;
};

/* Takes the latest counts. Returns whether it is time to give back a step of memory. */
bool thrash_judge(struct thrash_detector *detector, const struct reclaim scopes[RECLAIM_SCOPES],
                  uint64_t now);

/* Memory is still on its way back, so the next step waits to see what that does. */
void thrash_defer(struct thrash_detector *detector);

/* An operator vouches for the host. That cannot end ONGOING. Returns whether anything changed. */
bool thrash_forget(struct thrash_detector *detector);
