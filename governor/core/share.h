/*
 * Memory by weight. A child's hit rate is the part of its time that it would spend working, not
 * waiting for pages. Memory is divided so that the sum of hit rate times weight is greatest.
 */
#pragma once

#include "governor/core/round.h"

/* All zeros to begin with. */
struct share {
    double lost, refaults; /* fading sums, whose ratio is the cost of a refault */
    uint64_t planned_ns;
};

/* Adds the round's readings to the children's curves. */
void share_learn(struct share *share, const struct round *round);

/* Grants from the round's room. */
void share_decide(struct share *share, struct round *round);

/* Drops the plan, and keeps what it has learnt. */
void share_stand_down(struct share *share, const struct round *round);
