#include "rpsrvd/core/lending/order.h"

#include "base/units.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"
#include "rpsrvd/core/lending/victim.h"

#include <errno.h>
#include <stdio.h>

/* Drops the leases of these orders: all, or only those that will not leave by themselves. */
static void force(struct lending *lending, uint32_t orders, bool all)
{
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);
        uint64_t before = borrower->leased_bytes;

        list_for_each (entry, &borrower->leases) {
            struct lease *lease = container_of(entry, struct lease, link);

            if ((lease->orders & orders) && (all || revoke_is_blocked(lease)))
                revoke_drop(lease);
        }
        if (borrower->leased_bytes < before)
            io_log(lending->context->io, LEVEL_WARNING, "dropped %s of client %s by force",
                   size_format(before - borrower->leased_bytes).text, borrower->name);
    }
}

void order_run(struct lending *lending)
{
    uint32_t forced = 0;

    for (unsigned i = 0; i < ORDERS_MAX; i++)
        forced |= (uint32_t)lending->orders[i].force << i;
    if (forced)
        force(lending, forced, false);
}

static bool knows_client(const struct lending *lending, const char *name)
{
    list_for_each (at, &lending->borrowers)
        if (strcmp(container_of(at, struct borrower, link)->name, name) == 0)
            return true;
    return false;
}

static void add_to_order(struct lending *lending, struct lease *lease, int handle)
{
    lease->orders |= UINT32_C(1) << handle;
    lending->orders[handle].total_bytes += lease_bytes(lease);
    revoke_update(lease);
}

static bool is_dead_weight(const struct lease *lease)
{
    return borrower_is_long_silent(lease->owner, lease->owner->lending->context->now);
}

static bool is_leaving(const struct lease *lease)
{
    return lease->notice != NOTICE_NONE && !revoke_is_blocked(lease);
}

static bool is_full(const struct lending *lending, const struct revoke_order *order, int handle)
{
    return order->amount_bytes && lending->orders[handle].total_bytes >= order->amount_bytes;
}

/* With no `qualifies`, any lease does. */
static void add_those(struct lending *lending, const struct revoke_order *order, int handle,
                      bool (*qualifies)(const struct lease *lease))
{
    for_each_lease (lease, lending)
        if (!is_full(lending, order, handle) && !(lease->orders >> handle & 1) &&
            (!order->client || strcmp(lease->owner->name, order->client) == 0) &&
            (!qualifies || qualifies(lease)))
            add_to_order(lending, lease, handle);
}

static void fill_order(struct lending *lending, const struct revoke_order *order, int handle)
{
    if (order->force)
        add_those(lending, order, handle, is_dead_weight);
    add_those(lending, order, handle, is_leaving);
    while (order->amount_bytes && !is_full(lending, order, handle)) {
        struct lease *lease = victim_choose(&lending->borrowers, order->client);

        if (!lease)
            break;
        add_to_order(lending, lease, handle);
    }
    add_those(lending, order, handle, NULL);
}

int order_open(struct lending *lending, const struct revoke_order *order)
{
    bool everything = !order->client && !order->amount_bytes;
    int handle = 0;

    if (order->client && !knows_client(lending, order->client))
        return -ENOENT;
    while (lending->orders[handle].open)
        if (++handle == ORDERS_MAX)
            return -EBUSY;
    lending->orders[handle] =
        (struct open_order){.open = true, .everything = everything, .force = order->force};
    if (everything && lending->state == LENDING)
        lending->state = LENDING_PAUSED;
    fill_order(lending, order, handle);
    io_log(lending->context->io, LEVEL_INFO, "revoking %s at the operator's request",
           size_format(lending->orders[handle].total_bytes).text);
    lending_check_soon(lending);
    return handle;
}

static void describe_obstacle(const struct lease *lease, char *text, size_t size)
{
    const struct borrower *owner = lease->owner;

    if (borrower_is_silent(owner))
        snprintf(text, size, "client %s has been silent for %s", owner->name,
                 time_format(owner->lending->context->now - owner->session.heard_ns).text);
    else if (!owner->session.remote.conn)
        snprintf(text, size, "client %s is disconnected", owner->name);
    else if (lease->notice == NOTICE_STUCK)
        snprintf(text, size, "client %s is stuck: %s", owner->name, owner->obstacle);
}

void order_progress(const struct lending *lending, int handle, struct revoke_progress *progress)
{
    const struct open_order *order = &lending->orders[handle];

    *progress = (struct revoke_progress){.total_bytes = order->total_bytes,
                                         .dropped_bytes = order->dropped_bytes};
    for_each_lease (lease, lending) {
        if (!(lease->orders >> handle & 1))
            continue;
        progress->left_bytes += lease_bytes(lease);
        if (!progress->obstacle[0])
            describe_obstacle(lease, progress->obstacle, sizeof(progress->obstacle));
    }
    list_for_each (at, &lending->serving->emptying) {
        const struct lease *lease = container_of(at, struct lease, region.link);

        if (order->everything || lease->orders >> handle & 1)
            progress->left_bytes += lease_bytes(lease);
    }
    progress->left_bytes = min_u64(progress->left_bytes, max_u64(order->total_bytes, 1));
}

void order_drop(struct lending *lending, int handle)
{
    force(lending, UINT32_C(1) << handle, true);
}

void order_end(struct lending *lending, int handle)
{
    uint32_t others = ~(UINT32_C(1) << handle);

    lending->orders[handle] = (struct open_order){0};
    list_for_each (at, &lending->serving->emptying)
        container_of(at, struct lease, region.link)->orders &= others;
    for_each_lease (lease, lending) {
        lease->orders &= others;
        revoke_update(lease);
    }
}
