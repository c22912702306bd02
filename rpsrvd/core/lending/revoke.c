/*
 * Taking memory back. A lease is under notice while something wants it back: the host's own
 * programs, an operator's order, or the end of lending. The client moves the pages and releases
 * the lease, or says that it is stuck. The lender drops a lease by itself only when its client has
 * long been silent, or when an operator forces it.
 *
 *     NONE -> GIVEN     something wants it back          REVOKE
 *     GIVEN -> STUCK    the client has nowhere to go     STUCK
 *     STUCK -> GIVEN     it has found somewhere          STUCK, with no text
 *     any -> NONE       nothing wants it back any more   REPRIEVE
 */
#include "rpsrvd/core/state.h"

#include "proto/units.h"

#include <stdio.h>

/* Otherwise a client could lease again at once what an operator has just taken from it. */
#define BAR_TIME (60 * SECOND)

static const char *reason_for(const struct lease *lease)
{
    enum lending lending = lease->owner->remote.lender->lending;

    if (lending == LENDING_ENDED)
        return "it is shutting down";
    if (lending == LENDING_PAUSED || lease->orders)
        return "its operator asked";
    return lease->pressed ? "its host needs the memory" : NULL;
}

void revoke_announce(struct lease *lease)
{
    const char *reason = reason_for(lease);
    struct message message = {
        .type = reason ? MSG_REVOKE : MSG_REPRIEVE,
        .lease = lease->keyspace.id,
        .stretch = lease->stretch,
    };

    if (reason)
        snprintf(message.text, sizeof(message.text), "%s", reason);
    lease->notice = reason ? NOTICE_GIVEN : NOTICE_NONE;
    remote_send(&lease->owner->remote, &message);
}

void revoke_update(struct lease *lease)
{
    if ((reason_for(lease) != NULL) != (lease->notice != NOTICE_NONE))
        revoke_announce(lease);
}

void revoke_update_all(struct lender *lender)
{
    for_each_lease (lease, lender)
        revoke_update(lease);
}

void revoke_stuck(struct lease *lease, const char *why)
{
    struct borrower *borrower = lease->owner;
    struct lender *lender = borrower->remote.lender;

    if (lease->notice == NOTICE_NONE)
        return;
    lease->notice = *why ? NOTICE_STUCK : NOTICE_GIVEN;
    if (!*why)
        return;
    snprintf(borrower->obstacle, sizeof(borrower->obstacle), "%s", why);
    if (lender->now >= borrower->quiet_until_ns) {
        io_log(lender->io, LEVEL_ERROR, "cannot take memory back from client %s: %s; keeping it",
               borrower->name, why);
        borrower->quiet_until_ns = lender->now + 60 * SECOND;
    }
    lender_check_memory(lender);
}

void revoke_drop(struct lease *lease)
{
    struct lender *lender = lease->owner->remote.lender;

    for (unsigned i = 0; i < ORDERS_MAX; i++)
        if (lease->orders >> i & 1)
            lender->orders[i].dropped_bytes += lease_bytes(lease);
    remote_send(&lease->owner->remote, &(struct message){.type = MSG_GONE,
                                                         .lease = lease->keyspace.id,
                                                         .stretch = lease->stretch});
    lease_release(lease);
}

bool revoke_is_blocked(const struct lease *lease)
{
    return lease->notice == NOTICE_STUCK || borrower_is_silent(lease->owner);
}

/* The memory that will come back without more being done. */
static uint64_t leaving_bytes(const struct lender *lender)
{
    uint64_t bytes = 0;

    for_each_lease (lease, lender)
        if (lease->notice != NOTICE_NONE && !revoke_is_blocked(lease))
            bytes += store_worst_case(lease_bytes(lease));
    return bytes;
}

/* Gives notice until what is on its way out covers `needed_bytes`. */
static void press(struct lender *lender, uint64_t needed_bytes)
{
    uint64_t noticed_bytes = 0;

    needed_bytes = excess(needed_bytes, leaving_bytes(lender));
    while (needed_bytes > 0) {
        struct borrower *silent = victim_silent(&lender->borrowers, lender->now);

        if (silent) {
            needed_bytes = excess(needed_bytes, store_worst_case(silent->leased_bytes));
            borrower_evict(silent, "this host needs the memory");
            continue;
        }
        struct lease *lease = victim_choose(&lender->borrowers, NULL);

        if (!lease)
            break;
        lease->pressed = true;
        revoke_update(lease);
        noticed_bytes += lease_bytes(lease);
        if (!revoke_is_blocked(lease))
            needed_bytes = excess(needed_bytes, store_worst_case(lease_bytes(lease)));
    }
    if (noticed_bytes > 0)
        io_log(lender->io, LEVEL_WARNING, "this host is short of memory: revoking %s",
               size_format(noticed_bytes).text);
}

/* A move that is under way may as well finish. */
static void relent(struct lender *lender)
{
    lender->pressing = false;
    for_each_lease (lease, lender) {
        if (lease->pressed && revoke_is_blocked(lease)) {
            lease->pressed = false;
            revoke_update(lease);
        }
        lender->pressing |= lease->pressed;
    }
}

static void log_thrashing(struct lender *lender)
{
    const struct thrash_detector *detector = &lender->detector;
    const char *scope = detector->in_cgroup ? "this lender's cgroup" : "this host";
    char stalls[48] = ""; /* unknown without PSI */

    if (detector->stall_percent > 0)
        snprintf(stalls, sizeof(stalls), ", and stalls for %u%% of the time",
                 detector->stall_percent);
    if (detector->state == THRASH_ONGOING)
        io_log(lender->io, LEVEL_WARNING,
               "%s is thrashing: it reads back %s of evicted pages a second%s; offering nothing, "
               "and taking memory back until that stops",
               scope, size_format(detector->refault_rate_bytes).text, stalls);
    else if (detector->state == THRASH_WARY)
        io_log(lender->io, LEVEL_INFO,
               "%s has stopped thrashing; offering only free memory for %s, or until "
               "'rpctl resume'",
               scope, time_format(detector->wait_ns).text);
    else
        io_log(lender->io, LEVEL_INFO, "offering the page cache again, except mapped files");
}

/* Returns whether the host's thrashing calls for a step. */
static bool check_thrashing(struct lender *lender)
{
    enum thrash_state before = lender->detector.state;
    struct reclaim scopes[RECLAIM_SCOPES] = {0};

    if (!lender->meter->count_reclaim || lender->now < lender->thrash_at_ns)
        return false;
    lender->thrash_at_ns = lender->now + THRASH_INTERVAL;
    lender->meter->count_reclaim(lender->meter, scopes);
    if (lender->pressing && leaving_bytes(lender) > 0)
        thrash_defer(&lender->detector);

    bool step = thrash_judge(&lender->detector, scopes, lender->now);

    if (lender->detector.state != before) {
        log_thrashing(lender);
        advert_start(lender);
    }
    return step;
}

static void check_memory(struct lender *lender)
{
    bool step = check_thrashing(lender);
    struct reading reading = advert_measure(lender);
    unsigned max_percent = lender->config.max_percent;
    uint64_t needed_bytes = excess(reading.committed_bytes, points(&reading, max_percent));

    if (step)
        needed_bytes = max_u64(needed_bytes, points(&reading, THRASH_STEP_POINTS));
    if (needed_bytes > 0) {
        lender->pressing = true;
        press(lender, needed_bytes);
        lender->advert.bytes = lender->advert.admissible_bytes = 0;
    } else if (lender->pressing && lender->detector.state != THRASH_ONGOING &&
               reading.committed_bytes <= points(&reading, max_percent - 1)) {
        relent(lender);
    }
}

void revoke_run(struct lender *lender)
{
    check_memory(lender);
    order_run(lender);
    while (lender->lending == LENDING_ENDED) {
        struct borrower *silent = victim_silent(&lender->borrowers, lender->now);

        if (!silent)
            break;
        borrower_evict(silent, "this lender is shutting down");
    }
}

void revoke_released(struct lease *lease)
{
    struct borrower *owner = lease->owner;

    if (lease->orders)
        owner->barred_until_ns = owner->remote.lender->now + BAR_TIME;
    if (!lease->pressed)
        advert_released(owner->remote.lender, lease_bytes(lease));
}

void lender_drain(struct lender *lender, uint64_t now)
{
    lender->now = now;
    lender->lending = LENDING_ENDED;
    revoke_update_all(lender);
    lender_check_memory(lender);
}

bool lender_drained(const struct lender *lender)
{
    return lender->lending == LENDING_ENDED && lender->leased_bytes == 0;
}
