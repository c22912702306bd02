/*
 * Offloading. A little of each child is reclaimed at a time, so that its cold pages leave before
 * there is a shortage. A child's own stalls tell when the reclaim has reached pages that it uses.
 */
#pragma once

#include "governor/core/round.h"

/* The time between two steps. */
uint64_t offload_period_ns(const struct governor_config *config);

/* Charges each child with its stalls since the last round. */
void offload_learn(const struct round *round);

/* Gives its verdicts, and sets `reclaim_bytes` from the round's room if it `takes_step`. */
void offload_decide(struct round *round, bool takes_step);
