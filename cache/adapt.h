/*
 * The policy `auto`. It watches the miss rate over a sliding window. When the rate has moved and
 * then settled, the workload has changed: it tries the other of LRU and MRU, and keeps the better.
 *
 *     STEADY -> SETTLING   the rate is over 20% from where it had settled
 *     SETTLING -> TRYING   it has moved under 5% in a step; switch
 *     TRYING -> STEADY     the new policy has had its time; switch back unless it is better
 */
#pragma once

#include "cache/state.h"

void adapt_note_read(struct cache *cache, bool missed);
