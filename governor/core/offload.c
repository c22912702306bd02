/*
 * Stalls add to a child's debt, which is paid off at the rate that the settings allow. A step
 * shrinks to nothing as the debt nears one period's allowance. So a step that went too deep is
 * followed by as long a rest as it takes to keep the average within the allowance.
 */
#include "governor/core/offload.h"

#define PERIOD_MAX_NS (6 * SECOND)
#define REST_MAX_NS   (600 * SECOND)
#define PACE_MIN      (1.0 / 32)
#define BATCH_BYTES   (128 * KIB) /* the kernel reclaims no less */

enum {
    STEPS_MIN = 5, /* in an offload time */
};

uint64_t offload_period_ns(const struct governor_config *config)
{
    return min_u64(PERIOD_MAX_NS, config->offload_time_ns / STEPS_MIN);
}

static double allowance_ns(const struct governor_config *config, uint64_t time_ns)
{
    return (double)config->offload_stall_ns * (double)time_ns / SECOND;
}

void offload_learn(const struct round *round)
{
    double most = allowance_ns(round->config, REST_MAX_NS);

    list_for_each (at, round->children) {
        struct child *child = child_at(at);
        double debt = child->offload.debt_ns + child->rates.lost * (double)round->elapsed_ns -
                      allowance_ns(round->config, round->elapsed_ns);

        child->offload.debt_ns = debt < 0 ? 0 : debt > most ? most : debt;
    }
}

/* The kernel breaks the protections inside a child, once it finds nothing else to take there. */
static uint64_t spare_bytes(const struct child *child)
{
    const struct reading *reading = &child->reading;

    return min_u64(
        reading->resident_bytes - child_kept_bytes(child),
        excess(excess(reading->resident_bytes, reading->inner_floor_bytes), reading->pinned_bytes));
}

/* A child may have filled its own limit with what it no longer uses. */
static bool may_have_cold_pages(const struct child *child)
{
    return child->verdict == VERDICT_CONTENT ||
           (child->verdict == VERDICT_AT_OWN_LIMIT && child->rates.refaults == 0);
}

/* The pace starts low and doubles, so that a child with no cold pages is found out cheaply. */
static void step(struct child *child, struct round *round, double ease)
{
    const struct governor_config *config = round->config;
    double part = (double)offload_period_ns(config) / (double)config->offload_time_ns;
    double pace = child->offload.pace < PACE_MIN ? PACE_MIN : child->offload.pace;

    child->offload.due_bytes += (double)child->reading.resident_bytes * part * pace * ease;
    child->offload.pace = pace < 1 ? 2 * pace : 1;
    if (child->offload.due_bytes < BATCH_BYTES)
        return;
    child->reclaim_bytes =
        min_u64((uint64_t)child->offload.due_bytes, min_u64(spare_bytes(child), round->room_bytes));
    round->room_bytes -= child->reclaim_bytes;
    child->offload.due_bytes = 0;
}

void offload_decide(struct round *round, bool takes_step)
{
    double allowed_ns = allowance_ns(round->config, offload_period_ns(round->config));

    list_for_each (at, round->children) {
        struct child *child = child_at(at);
        double ease = 1 - child->offload.debt_ns / allowed_ns;

        if (!may_have_cold_pages(child))
            continue;
        if (ease <= 0) {
            child->verdict = VERDICT_PRESSED;
            child->offload.pace = child->offload.due_bytes = 0;
        } else if (spare_bytes(child) < BATCH_BYTES) {
            child->verdict = VERDICT_AT_FLOOR;
        } else {
            child->verdict = VERDICT_OFFLOADED;
            if (takes_step)
                step(child, round, ease);
        }
    }
}
