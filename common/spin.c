#include "common/spin.h"

#include <sched.h>

#define LOOK_INTERVAL (10 * MILLISECOND)
#define ALLOWANCE_MAX MILLISECOND
/* A turn this long has given the CPU to a program that kept it, where a sleeper would preempt. */
#define CROWDED_TURN MILLISECOND
#define WORK_MAX     MILLISECOND

enum {
    MISSES_MAX = 4,
    WINDOWS_SKIPPED = 48,      /* after those, so that under a tenth of the windows are futile */
    CROWDED_PAUSE_FACTOR = 32, /* so that such turns take about 3% of the time at most */
};

void spin_look(struct spin *spin, uint64_t now)
{
    if (now < spin->looked_ns + LOOK_INTERVAL)
        return;

    int policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
    cpu_set_t cpus;

    spin->allowed = sched_getaffinity(0, sizeof(cpus), &cpus) == 0 && CPU_COUNT(&cpus) > 1;
    spin->real_time = policy == SCHED_FIFO || policy == SCHED_RR;
    spin->looked_ns = now;
}

static void miss(struct spin *spin)
{
    spin->until_ns = 0;
    if (++spin->misses < MISSES_MAX)
        return;
    spin->misses = 0;
    spin->windows_to_skip = WINDOWS_SKIPPED;
}

static void settle_allowance(struct spin *spin, uint64_t now)
{
    if (spin->polling)
        spin->allowance_ns = excess(spin->allowance_ns, now - spin->asked_ns);
    spin->asked_ns = now;
    spin->polling = false;
}

void spin_activity(struct spin *spin, uint64_t now)
{
    if (spin->polling && now < spin->until_ns)
        spin->misses = 0;
    else if (spin->polling)
        miss(spin);
    settle_allowance(spin, now);
    spin->until_ns = spin->working_since_ns = 0;
    if (spin->windows_to_skip > 0)
        spin->windows_to_skip--;
    else if (spin->allowed && now >= spin->paused_until_ns)
        spin->until_ns = now + SPIN_WINDOW + spin->extension_ns;
}

bool spin_wanted(struct spin *spin, uint64_t now)
{
    if (spin->until_ns == 0)
        return false;
    settle_allowance(spin, now);
    spin->polling = now < spin->until_ns && (!spin->real_time || spin->allowance_ns > 0);
    if (spin->polling)
        return true;
    if (now >= spin->until_ns)
        miss(spin);
    spin->until_ns = 0;
    return false;
}

void spin_yielded(struct spin *spin, uint64_t time_ns, uint64_t now)
{
    if (time_ns >= CROWDED_TURN)
        spin->paused_until_ns = now + min_u64(CROWDED_PAUSE_FACTOR * time_ns, SECOND);
}

bool spin_must_rest(struct spin *spin, uint64_t now)
{
    if (spin->working_since_ns == 0)
        spin->working_since_ns = now;
    return spin->real_time && now - spin->working_since_ns >= WORK_MAX;
}

void spin_slept(struct spin *spin, uint64_t time_ns)
{
    spin->working_since_ns = 0;
    spin->allowance_ns = min_u64(spin->allowance_ns + time_ns, ALLOWANCE_MAX);
    spin->polling = false;
}
