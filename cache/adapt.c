#include "cache/adapt.h"

#include <string.h>

enum {
    STEP_READS_MIN = 256,
    WINDOW_STEPS = 4,
    CAUTION_MAX = 2,
    TRIAL_STEPS_MAX = 3 * WINDOW_STEPS,
    MOVED_PERCENT = 20,
    SETTLED_PERCENT = 5,
    RATE_FLOOR = 100, /* changes are measured against at least this, as small rates are noisy */
};

static bool differs(unsigned from, unsigned to, unsigned percent)
{
    return (excess(from, to) + excess(to, from)) * 100 > percent * max_u64(from, RATE_FLOOR);
}

static void enter(struct adapt *adapt, enum adapt_phase phase, unsigned baseline)
{
    adapt->phase = phase;
    adapt->baseline = baseline;
    adapt->step_count = 0;
}

/* Returns whether the policy on trial has lost. */
static bool end_trial(struct adapt *adapt, unsigned rate)
{
    bool lost = rate >= adapt->baseline;

    /* A loop that is longer than the window looks like constant change: look for longer. */
    adapt->caution = lost ? (unsigned)min_u64(adapt->caution + 1, CAUTION_MAX) : 0;
    enter(adapt, ADAPT_STEADY, (unsigned)min_u64(rate, adapt->baseline));
    return lost;
}

/* Returns whether to switch. */
static bool judge(struct adapt *adapt, unsigned rate)
{
    bool settled = !differs(adapt->rate, rate, SETTLED_PERCENT);
    bool fresh = adapt->step_count >= WINDOW_STEPS; /* the window holds nothing from before */

    if (adapt->phase == ADAPT_STEADY && fresh && differs(adapt->baseline, rate, MOVED_PERCENT)) {
        enter(adapt, ADAPT_SETTLING, adapt->baseline);
    } else if (adapt->phase == ADAPT_SETTLING && settled && rate < RATE_FLOOR) {
        enter(adapt, ADAPT_STEADY, rate); /* there is little to gain */
    } else if (adapt->phase == ADAPT_SETTLING && settled) {
        enter(adapt, ADAPT_TRYING, rate);
        return true;
    } else if (adapt->phase == ADAPT_TRYING && fresh &&
               (settled || adapt->step_count >= TRIAL_STEPS_MAX)) {
        return end_trial(adapt, rate);
    }
    return false;
}

bool adapt_note_read(struct adapt *adapt, bool missed, uint64_t pool_pages)
{
    /* A policy shows what it can do only once the pool has turned over. */
    uint64_t step_reads = pool_pages << adapt->caution;
    unsigned sum = 0;

    adapt->misses += missed;
    if (++adapt->reads < max_u64(step_reads, STEP_READS_MIN))
        return false;
    memmove(adapt->steps + 1, adapt->steps, sizeof(adapt->steps) - sizeof(adapt->steps[0]));
    adapt->steps[0] = (unsigned)(1000 * adapt->misses / adapt->reads);
    adapt->reads = adapt->misses = 0;
    adapt->step_count++;
    for (unsigned i = 0; i < WINDOW_STEPS; i++)
        sum += adapt->steps[i];

    bool switches = judge(adapt, sum / WINDOW_STEPS);

    adapt->rate = sum / WINDOW_STEPS;
    return switches;
}
