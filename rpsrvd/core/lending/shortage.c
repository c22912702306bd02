#include "rpsrvd/core/lending/shortage.h"

#include "base/units.h"
#include "rpsrvd/core/lending/expiry.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"
#include "rpsrvd/core/lending/victim.h"

#include <stdio.h>

/* The memory that will come back from it without more being done. */
static uint64_t leaving_from(const struct borrower *borrower)
{
    if (borrower_is_silent(borrower))
        return 0;
    return store_worst_case(lease_group_bytes(&borrower->groups[LEASE_NOTICED]) + PAGE_BYTES - 1);
}

static uint64_t leaving_bytes(const struct lending *lending)
{
    uint64_t bytes = 0;

    list_for_each (at, &lending->borrowers)
        bytes += leaving_from(container_of(at, struct borrower, link));
    list_for_each (at, &lending->dismissed)
        bytes += store_worst_case(container_of(at, struct borrower, link)->leased_bytes);
    return bytes;
}

/* Takes the next victim. Returns the memory that this will free, or UINT64_MAX if there is none. */
static uint64_t press_one(struct lending *lending)
{
    struct borrower *silent = victim_silent(&lending->borrowers, lending->context->now);

    if (silent && !lending->is_over_limit) {
        uint64_t bytes = store_worst_case(silent->leased_bytes);

        expiry_evict(silent, "this host needs the memory");
        return bytes;
    }
    struct lease *lease = victim_choose(&lending->borrowers, NULL);

    if (!lease)
        return UINT64_MAX;

    uint64_t before_bytes = leaving_from(lease->owner);

    lease_set_pressed(lease, true);
    revoke_update(lease);
    lending->pressed_bytes += lease_bytes(lease);
    return leaving_from(lease->owner) - before_bytes;
}

void shortage_press(struct lending *lending)
{
    while (lending->shortfall_bytes > 0 && lending_spend(lending))
        lending->shortfall_bytes = excess(lending->shortfall_bytes, press_one(lending));
    if (lending->shortfall_bytes > 0 || lending->pressed_bytes == 0)
        return;
    io_log(lending->context->io, LEVEL_WARNING, "%s: revoking %s",
           lending->is_over_limit ? "more is lent than lend-max allows"
                                  : "this host is short of memory",
           size_format(lending->pressed_bytes).text);
    lending->pressed_bytes = 0;
}

static void relent(struct lending *lending)
{
    lending->relenting = true;
    lending->pressing = false;
    lending->shortfall_bytes = 0;
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->pressed_count == 0)
            continue;
        lending->pressing = true;
        if (borrower_is_silent(borrower) || !list_empty(&borrower->groups[LEASE_STUCK].leases))
            borrower_review_soon(borrower);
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

/* The memory that is lent beyond a limit that has been lowered. */
static uint64_t over_limit_bytes(struct lending *lending)
{
    uint64_t limit_bytes = lending->context->config.lend_max_bytes;

    if (lending->leased_bytes > limit_bytes)
        rooms_tighten(lending);
    return store_worst_case(excess(lending->leased_bytes, limit_bytes));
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
    lending->relenting = false;
    lending->is_over_limit =
        needed_bytes == 0 && lending->leased_bytes > lending->context->config.lend_max_bytes;
    needed_bytes = max_u64(needed_bytes, over_limit_bytes(lending));
    if (needed_bytes > 0) {
        lending->pressing = true;
        lending->shortfall_bytes = excess(needed_bytes, leaving_bytes(lending));
        shortage_press(lending);
        if (!lending->is_over_limit)
            lending->advert.bytes = lending->advert.admissible_bytes = 0;
    } else if (lending->pressing && lending->detector.state != THRASH_ONGOING &&
               reading.committed_bytes <= points(&reading, max_percent - 1)) {
        relent(lending);
    }
}
