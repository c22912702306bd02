/*
 * When to let requests gather. A real-time thread preempts whoever wakes it, so it would take a
 * stream of requests one at a time, and pay a wake-up and a datagram for each. During a stream it
 * pauses after each turn instead, and no request ends that pause:
 *   - with a batch on its way to the lenders, the pause ends when a datagram arrives;
 *   - with less, it runs its course, and its length adapts until it gathers a batch.
 *
 * A stream is known by what pauses gather. It begins with a rare trial pause, and ends when
 * pauses are in vain. So a caller that waits for each reply meets only the trials.
 *
 * This is the policy alone: the caller reads the clock, and pauses.
 */
#pragma once

#include "base/base.h"

#define GATHER_PAUSE_MAX (100 * MICROSECOND)

/* Zeroed, it has seen no stream. */
struct gather {
    uint64_t arrived; /* these two as last noted */
    unsigned outstanding;
    unsigned depth;  /* the most outstanding since the last trial */
    unsigned credit; /* earned by pauses that gather; 0 outside a stream */
    unsigned turns;
    uint64_t shortening_ns; /* of a pause, from the longest */
    bool paused;            /* since the last note, and for the whole time */
};

struct gather_pause {
    uint64_t time_ns; /* 0 for none */
    bool until_datagram;
};

/* After each turn: how many requests have ever arrived, and how many are still unanswered. */
void gather_note(struct gather *gather, uint64_t arrived, unsigned outstanding);

/* What to do after moving pages for `work_ns`. `expecting` is whether a datagram is due. */
struct gather_pause gather_next(struct gather *gather, uint64_t work_ns, bool expecting);
