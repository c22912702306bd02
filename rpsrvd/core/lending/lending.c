#include "rpsrvd/core/lending/lending.h"

#include "rpsrvd/core/lending/branch.h"
#include "rpsrvd/core/lending/expiry.h"
#include "rpsrvd/core/lending/review.h"
#include "rpsrvd/core/lending/shortage.h"
#include "rpsrvd/core/lending/victim.h"

#include <errno.h>

/* How often the host's memory and the clients' silences are checked. */
#define CHECK_INTERVAL (200 * MILLISECOND)

const struct serving_events lending_events = {
    .forked = branch_note_fork, .crowded = room_crowded, .emptied = lease_emptied};

void lending_init(struct lending *lending, struct serving *serving, const struct host_figures *host)
{
    lending->context = serving->context;
    lending->serving = serving;
    lending->checked_ns = lending->context->now;
    lending->advert.host = *host;
    lending->allowance = lending->leases_per_turn = LEASES_PER_TURN;
    list_init(&lending->borrowers);
    list_init(&lending->reviewing);
    list_init(&lending->dismissed);
    advert_start(lending);
}

static void evict_long_silent(struct lending *lending)
{
    for (struct borrower *silent;
         (silent = victim_silent(&lending->borrowers, lending->context->now));)
        expiry_evict(silent, "this lender is shutting down");
}

static bool has_work(const struct lending *lending)
{
    return !list_empty(&lending->reviewing) || !list_empty(&lending->dismissed) ||
           lending->shortfall_bytes > 0 || lending->choosing_orders;
}

void lending_work(struct lending *lending)
{
    while (has_work(lending) && lending->allowance > 0) {
        expiry_drop_dismissed(lending);
        shortage_press(lending);
        review_run(lending);
        order_choose(lending);
    }
}

static void check(struct lending *lending)
{
    if (lending->context->now > lending->checked_ns + SECOND)
        expiry_excuse(lending, lending->context->now - lending->checked_ns);
    expiry_run(lending);
    shortage_check(lending);
    order_run(lending);
    forecast_check(lending);
    if (lending->state == LENDING_ENDED)
        evict_long_silent(lending);
    lending->rooms_changed = true;
    lending->checked_ns = lending->context->now;
    lending->check_at_ns = lending->context->now + CHECK_INTERVAL;
}

uint64_t lending_check(struct lending *lending)
{
    if (lending->context->now >= lending->check_at_ns)
        check(lending);
    lending_work(lending);
    if (lending->rooms_changed)
        rooms_run(lending);
    lending->allowance = lending->leases_per_turn;
    return has_work(lending) ? lending->context->now : lending->check_at_ns;
}

uint64_t lending_advertise(struct lending *lending)
{
    uint64_t deadline = advert_run(lending);

    return min_u64(deadline, publisher_run(lending));
}

static void set_state(struct lending *lending, enum lending_state state)
{
    lending->state = state;
    list_for_each (at, &lending->borrowers)
        borrower_review_soon(container_of(at, struct borrower, link));
    lending_work(lending);
}

int lending_resume(struct lending *lending)
{
    if (lending->state == LENDING_ENDED)
        return -ESHUTDOWN;
    for (unsigned i = 0; i < ORDERS_MAX; i++)
        if (lending->orders[i].everything)
            return -EBUSY;
    list_for_each (at, &lending->borrowers)
        container_of(at, struct borrower, link)->barred_until_ns = 0;
    if (!thrash_forget(&lending->detector) && lending->state == LENDING)
        return 0;
    io_log(lending->context->io, LEVEL_INFO, "lending again");
    set_state(lending, LENDING);
    advert_start(lending);
    return 0;
}

void lending_drain(struct lending *lending)
{
    set_state(lending, LENDING_ENDED);
    lending_check_soon(lending);
}

void lending_stop(struct lending *lending)
{
    forecast_stop(lending);
    list_for_each (at, &lending->borrowers)
        borrower_free(container_of(at, struct borrower, link));
    list_for_each (at, &lending->dismissed)
        borrower_free(container_of(at, struct borrower, link));
}
