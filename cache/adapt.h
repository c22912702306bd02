/*
 * The policy `auto`. It watches the miss rate over a sliding window. When the rate has moved and
 * then settled, the workload has changed: it tries the other of LRU and MRU, and keeps the better.
 *
 *     STEADY -> SETTLING   the rate is over 20% from where it had settled
 *     SETTLING -> TRYING   it has moved under 5% in a step; switch
 *     TRYING -> STEADY     the new policy has had its time; switch back unless it is better
 *
 * It knows nothing of the cache, since librpswap runs it too.
 */
#pragma once

#include "base/base.h"

enum adapt_phase {
    ADAPT_STEADY,
    ADAPT_SETTLING,
    ADAPT_TRYING,
};

/* Rates are misses in a thousand reads. Zeroed, it is ready. */
struct adapt {
    enum adapt_phase phase;
    uint64_t reads, misses; /* in the present step of the window */
    unsigned steps[4];      /* the rates of the last ones */
    unsigned step_count;    /* since the phase began */
    unsigned rate;          /* over the window, one step ago */
    unsigned caution;       /* trials that have failed in a row; each doubles the window */
    unsigned baseline;      /* what it had settled at */
};

/* Counts a read of a pool of that many pages. Returns true if the other policy should take over. */
bool adapt_note_read(struct adapt *adapt, bool missed, uint64_t pool_pages);
