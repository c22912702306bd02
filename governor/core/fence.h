/*
 * The fence: a soft limit on the whole group, just under what its surroundings leave to it.
 *
 * The children's protections bind only the reclaim that starts at their group. Reclaim that starts
 * further up honours them only if every ancestor is protected, and with the multi-generational LRU
 * only if they are hard, which can call the OOM killer. A group that meets its fence first does its
 * own reclaim, and neither a soft limit nor a soft protection can kill.
 */
#pragma once

#include "base/base.h"

/* The group as a whole. */
struct confines {
    uint64_t resident_bytes;
    uint64_t limit_bytes; /* the administrator's, or UINT64_MAX */
    uint64_t floor_bytes; /* the administrator's protection */
    uint64_t low_bytes;   /* the administrator's soft protection alone */
    uint64_t outer_bytes; /* the size beyond which the host, or an ancestor, starts to reclaim */
    bool can_fence;
};

/* All zeros is a fence that is down. */
struct fence {
    uint64_t bytes;
    uint64_t least_bytes; /* to which it may yield to the rest of the host */
    uint64_t raised_ns, down_until_ns;
    unsigned rounds_over; /* in a row, in which the kernel could not keep the group within it */
};

/* Or else the host or an ancestor reclaims first. */
bool confines_meet_own_limit_first(const struct confines *confines);

/* What the children can have between them. */
uint64_t fence_capacity_bytes(const struct fence *fence, const struct confines *confines);

void fence_decide(struct fence *fence, const struct confines *confines, bool is_wanted,
                  uint64_t now);
