#include "rpsrvd/core/lending/order.h"

#include "base/units.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"
#include "rpsrvd/core/lending/victim.h"

#include <errno.h>
#include <stdio.h>

static uint32_t bit_of(uint32_t handle)
{
    return UINT32_C(1) << handle;
}

bool order_forces(const struct lease *lease)
{
    for_each_order (i, lease_open_orders(lease)) {
        const struct open_order *order = &lease->lending->orders[i];

        if (order->drops_all || (order->force && revoke_is_blocked(lease)))
            return true;
    }
    return false;
}

/* Has those clients reviewed that have leases in the order; or without `all`, blocked ones. */
static void review_holders(struct lending *lending, uint32_t handle, bool all)
{
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->ordered[handle].count > 0 &&
            (all || borrower->ordered[handle].stuck_count > 0 || borrower_is_silent(borrower)))
            borrower_review_soon(borrower);
    }
}

void order_run(struct lending *lending)
{
    for_each_order (i, lending->open_orders)
        if (lending->orders[i].force)
            review_holders(lending, i, false);
}

static bool is_full(const struct open_order *order)
{
    return order->amount_bytes && order->total_bytes >= order->amount_bytes;
}

/* Whether a review of the client may find leases for the order's stage. */
static bool concerns(const struct open_order *order, const struct borrower *borrower)
{
    if (is_full(order) || (order->has_client && strcmp(borrower->name, order->client) != 0))
        return false;
    if (order->stage == ORDER_DEAD_WEIGHT)
        return order->force && borrower_is_long_silent(borrower, borrower->lending->context->now);
    if (order->stage == ORDER_LEAVING)
        return !list_empty(&borrower->groups[LEASE_NOTICED].leases) &&
               !borrower_is_silent(borrower);
    return order->stage == ORDER_REST;
}

static void join(struct lease *lease, uint32_t handle)
{
    lease_set_orders(lease, lease->orders | bit_of(handle));
    lease->lending->orders[handle].total_bytes += lease_bytes(lease);
}

void order_review(struct lease *lease)
{
    if (lease->orders != lease_open_orders(lease))
        lease_set_orders(lease, lease_open_orders(lease));
    for_each_order (i, lease->lending->choosing_orders & ~lease->orders) {
        const struct open_order *order = &lease->lending->orders[i];

        if (concerns(order, lease->owner) &&
            (order->stage != ORDER_LEAVING || lease->notice == NOTICE_GIVEN))
            join(lease, i);
    }
}

static void begin_stage(struct lending *lending, uint32_t handle, enum order_stage stage)
{
    struct open_order *order = &lending->orders[handle];

    order->stage = stage;
    list_for_each (at, &lending->borrowers)
        if (concerns(order, container_of(at, struct borrower, link)))
            borrower_review_soon(container_of(at, struct borrower, link));
    if (stage != ORDER_CHOSEN)
        return;
    lending->choosing_orders &= ~bit_of(handle);
    io_log(lending->context->io, LEVEL_INFO, "revoking %s at the operator's request",
           size_format(order->total_bytes).text);
    lending_check_soon(lending);
}

/* Returns whether it has taken all that it needs or can. */
static bool take_victims(struct lending *lending, uint32_t handle)
{
    const struct open_order *order = &lending->orders[handle];

    while (!is_full(order)) {
        if (!lending_spend(lending))
            return false;

        struct lease *lease =
            victim_choose(&lending->borrowers, order->has_client ? order->client : NULL);

        if (!lease)
            break;
        join(lease, handle);
        revoke_update(lease);
    }
    return true;
}

void order_choose(struct lending *lending)
{
    for_each_order (i, lending->choosing_orders) {
        const struct open_order *order = &lending->orders[i];

        while (order->stage != ORDER_CHOSEN &&
               (order->stage == ORDER_VICTIMS ? take_victims(lending, i)
                                              : list_empty(&lending->reviewing)))
            begin_stage(lending, i, order->stage + 1);
    }
}

int order_open(struct lending *lending, const struct revoke_order *wanted)
{
    uint32_t handle = 0;

    if (wanted->client && !borrower_is_known(lending, wanted->client))
        return -ENOENT;
    while (lending->open_orders & bit_of(handle) || lending->orders[handle].left_bytes > 0)
        if (++handle == ORDERS_MAX)
            return -EBUSY;

    struct open_order *order = &lending->orders[handle];

    *order = (struct open_order){.everything = !wanted->client && !wanted->amount_bytes,
                                 .force = wanted->force,
                                 .keeps_copies = wanted->keeps_copies,
                                 .has_client = wanted->client != NULL,
                                 .amount_bytes = wanted->amount_bytes};
    if (wanted->client)
        name_copy(order->client, wanted->client);
    if (order->everything && lending->state == LENDING)
        lending->state = LENDING_PAUSED;
    if (order->everything)
        lending->pause_keeps_copies = order->keeps_copies;
    lending->open_orders |= bit_of(handle);
    lending->choosing_orders |= bit_of(handle);
    begin_stage(lending, handle, order->amount_bytes ? ORDER_DEAD_WEIGHT : ORDER_REST);
    return (int)handle;
}

static void describe_obstacle(const struct borrower *owner, int handle, char *text, size_t size)
{
    if (borrower_is_silent(owner))
        snprintf(text, size, "client %s has been silent for %s", owner->name,
                 time_format(owner->lending->context->now - owner->session.heard_ns).text);
    else if (!owner->session.remote.conn)
        snprintf(text, size, "client %s is disconnected", owner->name);
    else if (owner->ordered[handle].stuck_count > 0)
        snprintf(text, size, "client %s is stuck: %s", owner->name, owner->obstacle);
}

void order_progress(const struct lending *lending, int handle, struct revoke_progress *progress)
{
    const struct open_order *order = &lending->orders[handle];
    bool is_choosing = order->stage != ORDER_CHOSEN;
    bool is_emptying = order->everything && (!list_empty(&lending->serving->emptying) ||
                                             !list_empty(&lending->dismissed));

    *progress = (struct revoke_progress){
        .total_bytes = order->total_bytes,
        .left_bytes =
            max_u64(min_u64(order->left_bytes, order->total_bytes), is_choosing || is_emptying),
        .dropped_bytes = order->dropped_bytes,
        .unreplaced_bytes = order->unreplaced_bytes,
        .is_choosing = is_choosing,
    };
    list_for_each (at, &lending->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->ordered[handle].count > 0 && !progress->obstacle[0])
            describe_obstacle(borrower, handle, progress->obstacle, sizeof(progress->obstacle));
    }
}

void order_drop(struct lending *lending, int handle)
{
    lending->orders[handle].drops_all = true;
    review_holders(lending, (uint32_t)handle, true);
}

void order_end(struct lending *lending, int handle)
{
    struct open_order *order = &lending->orders[handle];

    *order = (struct open_order){.left_bytes = order->left_bytes};
    lending->open_orders &= ~bit_of((uint32_t)handle);
    lending->choosing_orders &= lending->open_orders;
    review_holders(lending, (uint32_t)handle, true);
}
