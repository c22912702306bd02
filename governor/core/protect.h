/*
 * Thrashing protection. Children that thrash together are shielded in turns, so that some get
 * their working sets and finish. Those that wait meanwhile are held back from the processor.
 *
 *     content --faults--> waiting --its turn--> shielded --turn over, or idle--> content
 *                                                   '--still thrashes--> barred for a while
 */
#pragma once

#include "governor/core/round.h"

struct protect {
    struct list shielded; /* in the order in which their turns began */
    bool is_engaged;
};

void protect_init(struct protect *protect);

/* Grants from the round's room. */
void protect_decide(struct protect *protect, struct round *round);

/* Ends every turn and every wait. */
void protect_stand_down(struct protect *protect, const struct round *round);

/* When the longest wait began, or NEVER. */
uint64_t protect_oldest_wait_ns(const struct round *round);
