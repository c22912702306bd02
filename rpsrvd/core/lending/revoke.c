#include "rpsrvd/core/lending/revoke.h"

#include "rpsrvd/core/lending/lending.h"

#include <stdio.h>

static const char *reason_for(const struct lease *lease)
{
    enum lending_state state = lease->owner->lending->state;

    if (state == LENDING_ENDED)
        return "it is shutting down";
    if (state == LENDING_PAUSED || lease_open_orders(lease))
        return "its operator asked";
    if (!lease->pressed)
        return NULL;
    return lease->lending->is_over_limit ? "its lend-max was lowered" : "its host needs the memory";
}

/* Only if all that wants the lease back can wait. */
static bool should_keep_copies(const struct lease *lease)
{
    const struct lending *lending = lease->lending;

    if (lease->pressed || lending->state == LENDING_ENDED)
        return false;
    for_each_order (i, lease_open_orders(lease))
        if (!lending->orders[i].keeps_copies)
            return false;
    return lending->state == LENDING_PAUSED ? lending->pause_keeps_copies
                                            : lease_open_orders(lease) != 0;
}

void revoke_announce(struct lease *lease)
{
    const char *reason = reason_for(lease);
    struct message message = {
        .type = reason ? MSG_REVOKE : MSG_REPRIEVE,
        .lease = lease_id(lease),
        .stretch = lease->region.stretch,
        .bytes = reason ? store_charge_of(&lease->region.keyspace) : 0,
    };

    lease->keeps_copies = should_keep_copies(lease);
    message.flags = lease->keeps_copies ? FLAG_KEEP_COPIES : 0;
    if (reason)
        snprintf(message.text, sizeof(message.text), "%s", reason);
    lease_set_notice(lease, reason ? NOTICE_GIVEN : NOTICE_NONE);
    remote_send(&lease->owner->session.remote, &message);
}

void revoke_update(struct lease *lease)
{
    if ((reason_for(lease) != NULL) != (lease->notice != NOTICE_NONE) ||
        should_keep_copies(lease) != lease->keeps_copies)
        revoke_announce(lease);
}

void revoke_stuck(struct lease *lease, const char *why)
{
    struct borrower *borrower = lease->owner;
    struct lending *lending = borrower->lending;

    if (lease->notice == NOTICE_NONE)
        return;
    lease_set_notice(lease, *why ? NOTICE_STUCK : NOTICE_GIVEN);
    if (!*why)
        return;
    snprintf(borrower->obstacle, sizeof(borrower->obstacle), "%s", why);
    if (lending->context->now >= borrower->quiet_until_ns) {
        io_log(lending->context->io, LEVEL_ERROR,
               "cannot take memory back from client %s: %s; keeping it", borrower->name, why);
        borrower->quiet_until_ns = lending->context->now + 60 * SECOND;
    }
    lending_check_soon(lending);
}

void revoke_unreplaced(struct lease *lease)
{
    struct borrower *borrower = lease->owner;
    struct lending *lending = borrower->lending;

    for_each_order (i, lease_open_orders(lease))
        lending->orders[i].unreplaced_bytes += lease_bytes(lease);
    if (lease->notice == NOTICE_NONE || lending->context->now < borrower->loss_quiet_until_ns)
        return;
    borrower->loss_quiet_until_ns = lending->context->now + 60 * SECOND;
    io_log(
        lending->context->io, LEVEL_WARNING,
        "client %s has given up a copy, since no other lender has room for it; some of its pages "
        "have only one copy until there is room",
        borrower->name);
}

void revoke_drop(struct lease *lease)
{
    struct lending *lending = lease->owner->lending;

    for_each_order (i, lease_open_orders(lease))
        lending->orders[i].dropped_bytes += lease_bytes(lease);
    remote_send(&lease->owner->session.remote, &(struct message){.type = MSG_GONE,
                                                                 .lease = lease_id(lease),
                                                                 .stretch = lease->region.stretch});
    lease_release(lease);
}

bool revoke_is_blocked(const struct lease *lease)
{
    return lease->notice == NOTICE_STUCK || borrower_is_silent(lease->owner);
}
