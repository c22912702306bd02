/*
 * What a stretch should have, and how far it is from that. Nothing here changes a stretch.
 *
 * A stretch's replicas are where its pages belong from now on: the fullest of its lenders that are
 * live and not under notice, in different domains, and the disk if it is needed and works.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

struct replicas {
    holder_set set;
    bool has_lenders;        /* as many as it should */
    unsigned leases_lacking; /* beyond those asked for */
};

/* The leases that stretches lack. */
struct shortage {
    uint32_t leases;
    uint32_t short_leases; /* of those, for a last stretch that is shorter than the others */
    uint64_t bytes;
    uint64_t cost_bytes, smallest_bytes; /* the room that they take, if they can be elastic */
    uint64_t first_bytes;                /* for stretches that have no replica at all */
    double bytes_per_cost;
};

/* Counts of stretches, as of the last plan. */
struct totals {
    uint32_t unplaced;  /* with no holder */
    uint32_t undecided; /* lacking a lease that may yet come */
    uint32_t without_room, degraded, moving, unswept, on_disk;
    uint32_t with_copies[3]; /* none, one, or more that are whole and in reach */
    uint64_t pages_to_copy, peak_pages_to_copy;
    struct shortage shortage;
};

struct replicas replicas_of(const struct placement *placement, const struct plan *plan);

/* Brings the placement's totals up to date. */
void replicas_count(struct placement *placement);
