/* An operator's orders to take memory back. Each lease has a bit for each order that wants it. */
#include "rpsrvd/core/state.h"

#include "proto/units.h"

#include <errno.h>
#include <stdio.h>

/* Drops the leases of these orders: all, or only those that will not leave by themselves. */
static void force(struct lender *lender, uint32_t orders, bool all)
{
    list_for_each (at, &lender->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);
        uint64_t before = borrower->leased_bytes;

        list_for_each (entry, &borrower->leases) {
            struct lease *lease = container_of(entry, struct lease, link);

            if ((lease->orders & orders) && (all || revoke_is_blocked(lease)))
                revoke_drop(lease);
        }
        if (borrower->leased_bytes < before)
            io_log(lender->io, LEVEL_WARNING, "dropped %s of client %s by force",
                   size_format(before - borrower->leased_bytes).text, borrower->name);
    }
}

void order_run(struct lender *lender)
{
    uint32_t forced = 0;

    for (unsigned i = 0; i < ORDERS_MAX; i++)
        forced |= (uint32_t)lender->orders[i].force << i;
    if (forced)
        force(lender, forced, false);
}

static bool knows_client(const struct lender *lender, const char *name)
{
    list_for_each (at, &lender->borrowers)
        if (strcmp(container_of(at, struct borrower, link)->name, name) == 0)
            return true;
    return false;
}

static void add_to_order(struct lender *lender, struct lease *lease, int handle)
{
    lease->orders |= UINT32_C(1) << handle;
    lender->orders[handle].total_bytes += lease_bytes(lease);
    revoke_update(lease);
}

static bool is_dead_weight(const struct lease *lease)
{
    return borrower_is_long_silent(lease->owner, lease->owner->remote.lender->now);
}

static bool is_leaving(const struct lease *lease)
{
    return lease->notice != NOTICE_NONE && !revoke_is_blocked(lease);
}

static bool is_full(const struct lender *lender, const struct revoke_order *order, int handle)
{
    return order->amount_bytes && lender->orders[handle].total_bytes >= order->amount_bytes;
}

/* With no `qualifies`, any lease does. */
static void add_those(struct lender *lender, const struct revoke_order *order, int handle,
                      bool (*qualifies)(const struct lease *lease))
{
    for_each_lease (lease, lender)
        if (!is_full(lender, order, handle) && !(lease->orders >> handle & 1) &&
            (!order->client || strcmp(lease->owner->name, order->client) == 0) &&
            (!qualifies || qualifies(lease)))
            add_to_order(lender, lease, handle);
}

static void fill_order(struct lender *lender, const struct revoke_order *order, int handle)
{
    if (order->force)
        add_those(lender, order, handle, is_dead_weight);
    add_those(lender, order, handle, is_leaving);
    while (order->amount_bytes && !is_full(lender, order, handle)) {
        struct lease *lease = victim_choose(&lender->borrowers, order->client);

        if (!lease)
            break;
        add_to_order(lender, lease, handle);
    }
    add_those(lender, order, handle, NULL);
}

int lender_revoke(struct lender *lender, const struct revoke_order *order, uint64_t now)
{
    bool everything = !order->client && !order->amount_bytes;
    int handle = 0;

    lender->now = now;
    if (order->client && !knows_client(lender, order->client))
        return -ENOENT;
    while (lender->orders[handle].open)
        if (++handle == ORDERS_MAX)
            return -EBUSY;
    lender->orders[handle] =
        (struct order){.open = true, .everything = everything, .force = order->force};
    if (everything && lender->lending == LENDING)
        lender->lending = LENDING_PAUSED;
    fill_order(lender, order, handle);
    io_log(lender->io, LEVEL_INFO, "revoking %s at the operator's request",
           size_format(lender->orders[handle].total_bytes).text);
    lender_check_memory(lender);
    return handle;
}

static void describe_obstacle(const struct lease *lease, char *text, size_t size)
{
    const struct borrower *owner = lease->owner;

    if (borrower_is_silent(owner))
        snprintf(text, size, "client %s has been silent for %s", owner->name,
                 time_format(owner->remote.lender->now - owner->heard_ns).text);
    else if (!owner->remote.conn)
        snprintf(text, size, "client %s is disconnected", owner->name);
    else if (lease->notice == NOTICE_STUCK)
        snprintf(text, size, "client %s is stuck: %s", owner->name, owner->obstacle);
}

void lender_revoke_progress(const struct lender *lender, int handle,
                            struct revoke_progress *progress)
{
    const struct order *order = &lender->orders[handle];

    *progress = (struct revoke_progress){.total_bytes = order->total_bytes,
                                         .dropped_bytes = order->dropped_bytes};
    for_each_lease (lease, lender) {
        if (!(lease->orders >> handle & 1))
            continue;
        progress->left_bytes += lease_bytes(lease);
        if (!progress->obstacle[0])
            describe_obstacle(lease, progress->obstacle, sizeof(progress->obstacle));
    }
    list_for_each (at, &lender->emptying) {
        const struct lease *lease = container_of(at, struct lease, link);

        if (order->everything || lease->orders >> handle & 1)
            progress->left_bytes += lease_bytes(lease);
    }
    progress->left_bytes = min_u64(progress->left_bytes, max_u64(order->total_bytes, 1));
}

void lender_revoke_drop(struct lender *lender, int handle, uint64_t now)
{
    lender->now = now;
    force(lender, UINT32_C(1) << handle, true);
}

void lender_revoke_end(struct lender *lender, int handle, uint64_t now)
{
    uint32_t others = ~(UINT32_C(1) << handle);

    lender->now = now;
    lender->orders[handle] = (struct order){0};
    list_for_each (at, &lender->emptying)
        container_of(at, struct lease, link)->orders &= others;
    for_each_lease (lease, lender) {
        lease->orders &= others;
        revoke_update(lease);
    }
}

int lender_resume(struct lender *lender, uint64_t now)
{
    lender->now = now;
    if (lender->lending == LENDING_ENDED)
        return -ESHUTDOWN;
    for (unsigned i = 0; i < ORDERS_MAX; i++)
        if (lender->orders[i].everything)
            return -EBUSY;
    list_for_each (at, &lender->borrowers)
        container_of(at, struct borrower, link)->barred_until_ns = 0;
    if (!thrash_forget(&lender->detector) && lender->lending == LENDING)
        return 0;
    io_log(lender->io, LEVEL_INFO, "lending again");
    lender->lending = LENDING;
    revoke_update_all(lender);
    advert_start(lender);
    return 0;
}
