/*
 * The planner works in passes. A pass takes a batch of stretches from the agenda, and goes through
 * it once for each of its stages. A run does only so much of a pass, and pages move in between.
 * What happens meanwhile goes on the agenda, for the next pass.
 */
#pragma once

#include "rpclient/core/placement/room/squeeze.h"
#include "rpclient/core/placement/stretch_set.h"

/* Work is counted in glances at a stretch, which take some tens of nanoseconds. */
enum {
    PLANNER_WORK_PER_RUN = 512,
    PLANNER_STEP_WORK = 8,
    PLANNER_PAGES_PER_WORK = 8, /* of a walk through the page map */
};

/* In their order. */
enum stage {
    STAGE_IDLE,
    STAGE_REVIEW,       /* earlier squeezes follow their lenders' room */
    STAGE_SQUEEZE,      /* more leases are squeezed */
    STAGE_STEP,         /* holders are filled and released */
    STAGE_FIRST_COPIES, /* leases are asked for */
    STAGE_MIRRORS,
    STAGE_SQUEEZE_AGAIN, /* the steps may have shown that those leases cannot leave */
    STAGE_SETTLE,        /* paging learns which writes have no hope */
};

struct planner {
    bool is_due; /* a pass is, after any that is under way */
    enum stage stage;
    struct stretch_set batch;
    uint32_t next; /* where the stage has got to in it */
    bool is_review, backs_off, places;
    uint64_t smallest_bytes; /* of the leases that the batch lacks */
    struct squeezer squeezer;

    uint64_t work; /* that it has ever done, apart from the page map's */
    uint32_t work_per_run;
};

/* It must follow each context_changed(), before the next run. */
void planner_notify(struct placement *placement);
/* Does a bounded part of what is due. Returns whether that has ended a pass. */
bool planner_run(struct placement *placement);
uint64_t planner_due_at(const struct placement *placement);

static inline bool planner_is_busy(const struct planner *planner)
{
    return planner->is_due || planner->stage != STAGE_IDLE;
}
