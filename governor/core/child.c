#include "governor/core/child.h"

/*
 * In pages a second, and in parts of its time, since slow swap makes even a few faults heavy. The
 * gaps keep a child from flickering between the states.
 */
#define FAULTING_FROM  50.0
#define FAULTING_UNTIL 10.0
#define STALLING_FROM  0.2
#define STALLING_UNTIL 0.05

#define FAULT_CPU_MAX_S 100e-6

/* The kernel evicts 32 pages or somewhat more, each time that a cgroup hits its limit. */
#define PAGES_PER_HIT_MAX 256

#define TELLING_CPU   0.001
#define IDLE_CPU      0.005
#define IDLE_AFTER_NS (3 * SECOND)

static double rate(uint64_t count, uint64_t earlier, uint64_t elapsed_ns)
{
    return (double)excess(count, earlier) / (double)elapsed_ns;
}

/* The kernel counts no stall for a page that it did not take to be part of the working set. */
static double lost_time(const struct rates *rates)
{
    double in_kernel = rates->cpu - rates->user, most = rates->refaults * FAULT_CPU_MAX_S;
    double in_faults = in_kernel < most ? in_kernel : most;

    return in_faults > rates->stall ? in_faults : rates->stall;
}

/* A child that hardly runs hardly faults, so judge it by the little time that it has had. */
static bool works_well_when_it_runs(const struct rates *rates)
{
    return rates->cpu > TELLING_CPU && rates->user > rates->cpu / 2 &&
           rates->refaults <= FAULTING_UNTIL * rates->cpu;
}

static bool faults_heavily(const struct child *child)
{
    const struct rates *rates = &child->rates;

    if (child->is_faulting)
        return rates->refaults > FAULTING_UNTIL || rates->stall > STALLING_UNTIL;
    return rates->refaults > FAULTING_FROM || (rates->refaults > 0 && rates->stall > STALLING_FROM);
}

/* It may get no time at all, so any wish to run counts. One that sleeps or is frozen has none. */
static bool judge_held_back(struct child *child, uint64_t now)
{
    const struct rates *rates = &child->rates;

    if (rates->cpu > 0 || rates->stall > 0 || rates->queued > 0)
        child->active_ns = now;
    return !child_is_idle(child, now) && !works_well_when_it_runs(rates);
}

static bool judge_free(struct child *child, uint64_t now)
{
    bool is_faulting = faults_heavily(child);

    if (child->rates.cpu > IDLE_CPU || is_faulting)
        child->active_ns = now;
    return is_faulting;
}

void child_update(struct child *child, uint64_t elapsed_ns, uint64_t now)
{
    const struct reading *to = &child->reading, *from = &child->earlier;

    child->rates = (struct rates){
        .refaults = rate(to->refaults, from->refaults, elapsed_ns) * SECOND,
        .file_refaults = rate(to->file_refaults, from->file_refaults, elapsed_ns) * SECOND,
        .evictions = rate(to->evictions, from->evictions, elapsed_ns) * SECOND,
        .limit_hits = rate(to->limit_hits, from->limit_hits, elapsed_ns) * SECOND,
        .user = rate(to->user_ns, from->user_ns, elapsed_ns),
        .cpu = rate(to->cpu_ns, from->cpu_ns, elapsed_ns),
        .stall = rate(to->stall_ns, from->stall_ns, elapsed_ns),
        .queued = rate(to->queued_ns, from->queued_ns, elapsed_ns),
    };
    child->rates.lost = lost_time(&child->rates);
    child->earlier = child->reading;

    bool faults = child->is_held_back ? judge_held_back(child, now) : judge_free(child, now);

    child->is_faulting = faults && !child_is_at_own_limit(child);
}

bool child_is_idle(const struct child *child, uint64_t now)
{
    return child->active_ns == 0 || now - child->active_ns >= IDLE_AFTER_NS;
}

bool child_is_at_own_limit(const struct child *child)
{
    return is_at_limit(child->reading.resident_bytes, child->reading.limit_bytes) ||
           child->rates.limit_hits * PAGES_PER_HIT_MAX > child->rates.evictions;
}

bool child_is_growing(const struct child *child)
{
    return child->is_faulting && child->rates.evictions < child->rates.refaults / 3;
}

/* Nothing counts the file pages that it has lost, so guess at as much again as it has. */
uint64_t child_hunger_bytes(const struct child *child)
{
    bool lacks_files = child->rates.file_refaults > FAULTING_FROM;

    return child->reading.swapped_bytes + (lacks_files ? child->reading.resident_bytes : 0);
}

uint64_t child_need_bytes(const struct child *child)
{
    return min_u64(child->reading.resident_bytes + child_hunger_bytes(child),
                   child->reading.limit_bytes);
}

uint64_t child_kept_bytes(const struct child *child)
{
    const struct reading *reading = &child->reading;

    return min_u64(max_u64(reading->pinned_bytes, reading->floor_bytes), reading->resident_bytes);
}

uint64_t child_cost_bytes(const struct child *child, uint64_t bytes)
{
    return excess(bytes, max_u64(child->granted_bytes, child_kept_bytes(child)));
}
