/*
 * Whether to poll for the next event instead of sleeping. Waking a sleeper costs more than serving
 * a page, and a fault's reply, or the next fault, usually comes within microseconds.
 *
 * Polling is brief, and stops by itself where it does not pay:
 *   - it lasts for one window after the last activity, and yields the CPU at every turn;
 *   - it pauses when several windows in a row pass in vain, or when other programs want the CPU;
 *   - it never happens on a single CPU;
 *   - a real-time thread, which cannot yield to ordinary ones, polls only for as long as it has
 * slept.
 *
 * This is the policy alone: the caller reads the clock, polls and yields.
 */
#pragma once

#include "base/base.h"

#define SPIN_WINDOW (100 * MICROSECOND)
#define SPIN_REST   (250 * MICROSECOND)

/* Zeroed, it does not poll. */
struct spin {
    uint64_t extension_ns; /* of each window, for a caller whose answers come from further away */
    bool allowed, real_time;
    uint64_t until_ns; /* the end of the open window, or 0 */
    uint64_t paused_until_ns;
    uint64_t allowance_ns; /* how long a real-time thread may yet poll */
    uint64_t asked_ns, looked_ns;
    uint64_t working_since_ns; /* without sleeping or moving a page; or 0 */
    bool polling;              /* the last answer of spin_wanted() */
    unsigned windows_to_skip;
    unsigned misses; /* windows in a row that passed in vain */
};

/* Notes the calling thread's CPUs and scheduling, which can change, unless it has just done so. */
void spin_look(struct spin *spin, uint64_t now);

/* A page has moved. */
void spin_activity(struct spin *spin, uint64_t now);

/* Whether to poll once more. */
bool spin_wanted(struct spin *spin, uint64_t now);

/* Yielding the CPU before one poll has taken `time_ns`. */
void spin_yielded(struct spin *spin, uint64_t time_ns, uint64_t now);

/*
 * For a thread that has more work, and so would not sleep: whether to do so anyway, for SPIN_REST
 * or until an event. A real-time one would keep its CPU from every program for as long as that
 * lasts.
 */
bool spin_must_rest(struct spin *spin, uint64_t now);

void spin_slept(struct spin *spin, uint64_t time_ns);
