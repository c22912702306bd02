/*
 * What placement does when a lender cannot grow the room of its elastic leases.
 *
 *   cramped  Half of the reserve there is gone. Stretches move away, the smallest first, if another
 *            lender has room. Nothing else changes.
 *   full     It refuses writes, which wait. Stretches that can go nowhere else go to the disk, or
 *            with no disk, give up their copy there if they have another.
 *
 * This file only marks leases. The planner then treats them as it does those under notice.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

struct plan;

/* The searches through a lender's leases, in their order. */
enum squeeze_round {
    SHED_PARTIAL, /* a copy that lacks pages already is the least loss */
    SHED_COVERED,
    SHED_REST, /* an only copy must be moved */
    MOVE_EMPTY,
    MOVE_SMALL,
    MOVE_REST,
    SQUEEZE_ROUNDS,
};

/* Where a pass of the planner has got to. */
struct squeezer {
    bool retries, has_retried; /* the writes that were refused */
    uint32_t lender;           /* the index of its session */
    enum squeeze_round round, end_round;
    uint32_t next;  /* stretch */
    bool sees_room; /* all that there is, when the last pass was settled */
};

/* The lender has sent a ROOM. */
void squeeze_reported(struct peer *peer, const struct message *report);

/* Brings what its leases add to their lenders' `departures` up to date. */
void squeeze_count(const struct placement *placement, struct plan *plan);

/* The rest are the planner's stages. First, marks follow room, and refused writes try again. */
void squeeze_begin_review(struct placement *placement);
void squeeze_review(struct placement *placement, struct plan *plan);

/* Without `moves`, leases are only shed. */
void squeeze_begin_marking(struct placement *placement, bool moves);
/* Considers one lease, and adds its stretch to `marked` if so. Returns false when all is done. */
bool squeeze_mark_next(struct placement *placement, struct stretch_set *marked);

/* Returns whether any stretch without room may have gained or lost hope. */
bool squeeze_begin_settling(struct placement *placement);
/* Tells paging whether its writes have no hope. Returns when they should try again, or NEVER. */
uint64_t squeeze_settle(struct placement *placement, struct plan *plan);
