/*
 * Sums over the stretches, as of when each was last counted. A plan keeps what it has added, so
 * counting it again changes the sums by the difference.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

/* The leases that stretches lack. */
struct shortage {
    uint32_t leases;
    uint32_t short_leases; /* of those, for a last stretch that is shorter than the others */
    uint64_t bytes;
    uint64_t cost_bytes;     /* the room that they take, if they can be elastic */
    uint64_t smallest_bytes; /* none takes less. Only the planner raises it */
    uint64_t first_bytes;    /* for stretches that have no replica at all */
    double bytes_per_cost;
};

struct totals {
    uint32_t unplaced, undecided, without_room, degraded, moving, on_disk; /* as in a standing */
    uint32_t with_copies[3];
    uint64_t pages_to_copy, peak_pages_to_copy;
    struct shortage shortage;
};

/* Takes each stretch as holding nothing, which is so until it has been counted. */
void totals_init(struct placement *placement);

/* The standing that the stretch has now. Changes nothing. */
struct standing totals_assess(const struct placement *placement, const struct plan *plan);
/* Brings its standing up to date, and the totals with it. */
void totals_count(struct placement *placement, struct plan *plan);
