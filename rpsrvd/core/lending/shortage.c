#include "rpsrvd/core/lending/shortage.h"

#include "base/units.h"
#include "rpsrvd/core/lending/expiry.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"
#include "rpsrvd/core/lending/victim.h"

#include <stdio.h>

static uint64_t lease_cost_bytes(const struct lease *lease)
{
    return store_worst_case(lease_bytes(lease) + PAGE_BYTES - 1);
}

/* The memory that will come back without more being done. */
static uint64_t leaving_bytes(const struct lending *lending)
{
    uint64_t bytes = 0;

    for_each_lease (lease, lending)
        if (lease->notice != NOTICE_NONE && !revoke_is_blocked(lease))
            bytes += lease_cost_bytes(lease);
    return bytes;
}

/* Gives notice until what is on its way out covers `needed_bytes`. */
static void press(struct lending *lending, uint64_t needed_bytes)
{
    uint64_t noticed_bytes = 0;

    needed_bytes = excess(needed_bytes, leaving_bytes(lending));
    while (needed_bytes > 0) {
        struct borrower *silent = victim_silent(&lending->borrowers, lending->context->now);

        if (silent) {
            needed_bytes = excess(needed_bytes, store_worst_case(silent->leased_bytes));
            expiry_evict(silent, "this host needs the memory");
            continue;
        }
        struct lease *lease = victim_choose(&lending->borrowers, NULL);

        if (!lease)
            break;
        lease->pressed = true;
        revoke_update(lease);
        noticed_bytes += lease_bytes(lease);
        if (!revoke_is_blocked(lease))
            needed_bytes = excess(needed_bytes, lease_cost_bytes(lease));
    }
    if (noticed_bytes > 0)
        io_log(lending->context->io, LEVEL_WARNING, "this host is short of memory: revoking %s",
               size_format(noticed_bytes).text);
}

/* A move that is under way may as well finish. */
static void relent(struct lending *lending)
{
    lending->pressing = false;
    for_each_lease (lease, lending) {
        if (lease->pressed && revoke_is_blocked(lease)) {
            lease->pressed = false;
            revoke_update(lease);
        }
        lending->pressing |= lease->pressed;
    }
}

static void log_thrashing(struct lending *lending)
{
    const struct thrash_detector *detector = &lending->detector;
    const char *scope = detector->in_cgroup ? "this lender's cgroup" : "this host";
    char stalls[48] = ""; /* unknown without PSI */

    if (detector->stall_percent > 0)
        snprintf(stalls, sizeof(stalls), ", and stalls for %u%% of the time",
                 detector->stall_percent);
    if (detector->state == THRASH_ONGOING)
        io_log(lending->context->io, LEVEL_WARNING,
               "%s is thrashing: it reads back %s of evicted pages a second%s; offering nothing, "
               "and taking memory back until that stops",
               scope, size_format(detector->refault_rate_bytes).text, stalls);
    else if (detector->state == THRASH_WARY)
        io_log(lending->context->io, LEVEL_INFO,
               "%s has stopped thrashing; offering only free memory for %s, or until "
               "'rpctl resume'",
               scope, time_format(detector->wait_ns).text);
    else
        io_log(lending->context->io, LEVEL_INFO,
               "offering the page cache again, except mapped files");
}

/* Returns whether the host's thrashing calls for a step. */
static bool check_thrashing(struct lending *lending)
{
    enum thrash_state before = lending->detector.state;
    struct reclaim scopes[RECLAIM_SCOPES] = {0};

    if (!lending->context->meter->count_reclaim || lending->context->now < lending->thrash_at_ns)
        return false;
    lending->thrash_at_ns = lending->context->now + THRASH_INTERVAL;
    lending->context->meter->count_reclaim(lending->context->meter, scopes);
    if (lending->pressing && leaving_bytes(lending) > 0)
        thrash_defer(&lending->detector);

    bool step = thrash_judge(&lending->detector, scopes, lending->context->now);

    if (lending->detector.state != before) {
        log_thrashing(lending);
        advert_start(lending);
    }
    return step;
}

void shortage_check(struct lending *lending)
{
    bool step = check_thrashing(lending);
    struct reading reading = advert_measure(lending);
    unsigned max_percent = lending->context->config.max_percent;
    uint64_t needed_bytes = excess(reading.committed_bytes, points(&reading, max_percent));

    if ((needed_bytes > 0 || step) && rooms_tighten(lending))
        needed_bytes = excess(reading.own_bytes + store_worst_case(lending->leased_bytes),
                              points(&reading, max_percent));
    if (step)
        needed_bytes = max_u64(needed_bytes, points(&reading, THRASH_STEP_POINTS));
    if (needed_bytes > 0) {
        lending->pressing = true;
        press(lending, needed_bytes);
        lending->advert.bytes = lending->advert.admissible_bytes = 0;
    } else if (lending->pressing && lending->detector.state != THRASH_ONGOING &&
               reading.committed_bytes <= points(&reading, max_percent - 1)) {
        relent(lending);
    }
}
