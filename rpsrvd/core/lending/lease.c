#include "rpsrvd/core/lending/lease.h"

#include "rpsrvd/core/lending/lending.h"

#include <stdlib.h>

/* Otherwise a client could lease again at once what an operator has just taken from it. */
#define BAR_TIME (60 * SECOND)

static struct lease_group *group_of(const struct lease *lease)
{
    if (lease->notice == NOTICE_NONE)
        return &lease->owner->groups[lease->mirror ? LEASE_MIRROR : LEASE_FIRST];
    return &lease->owner->groups[lease->notice == NOTICE_STUCK ? LEASE_STUCK : LEASE_NOTICED];
}

/* `sign` is 1 or -1, here and below. */
static void count_in_owner(struct lease *lease, int sign)
{
    struct borrower *owner = lease->owner;
    struct lease_group *group = group_of(lease);

    if (sign > 0)
        list_append(&group->leases, &lease->group_link);
    else
        list_remove(&lease->group_link);
    region_count_in(&lease->region, sign > 0 ? &group->usage : NULL);
    group->fixed_bytes +=
        (uint64_t)sign * (lease->region.elastic ? lease->reserve_bytes : lease_bytes(lease));
    owner->lease_count += (uint32_t)sign;
    owner->pressed_count += (uint32_t)sign * lease->pressed;
    for_each_order (i, lease->orders) {
        owner->ordered[i].count += (uint32_t)sign;
        owner->ordered[i].stuck_count += (uint32_t)sign * (lease->notice == NOTICE_STUCK);
    }
}

static void count_in_orders(const struct lease *lease, int sign)
{
    for_each_order (i, lease->orders)
        lease->lending->orders[i].left_bytes += (uint64_t)sign * lease->ordered_bytes;
}

void lease_set_mirror(struct lease *lease, bool mirror)
{
    count_in_owner(lease, -1);
    lease->mirror = mirror;
    count_in_owner(lease, 1);
}

void lease_set_notice(struct lease *lease, enum notice notice)
{
    count_in_owner(lease, -1);
    lease->notice = notice;
    count_in_owner(lease, 1);
}

void lease_set_pressed(struct lease *lease, bool pressed)
{
    count_in_owner(lease, -1);
    lease->pressed = pressed;
    count_in_owner(lease, 1);
}

void lease_set_orders(struct lease *lease, uint32_t orders)
{
    count_in_owner(lease, -1);
    count_in_orders(lease, -1);
    lease->orders = orders;
    lease->ordered_bytes = lease_bytes(lease);
    count_in_orders(lease, 1);
    count_in_owner(lease, 1);
}

uint32_t lease_open_orders(const struct lease *lease)
{
    return lease->orders & lease->lending->open_orders;
}

void lease_enlist(struct lease *lease)
{
    list_append(&lease->owner->leases, &lease->link);
    list_init(&lease->forward_link);
    count_in_owner(lease, 1);
}

const char *lease_new(struct borrower *owner, const struct message *request, struct lease **made)
{
    bool elastic = request->flags & FLAG_ELASTIC;
    struct lease *lease =
        region_can_open(owner->lending->serving) ? calloc(1, sizeof(*lease)) : NULL;

    if (!lease)
        return "it holds too many leases; a larger --stretch needs fewer";

    const char *refusal = elastic
                              ? room_admit(owner, request)
                              : advert_admit(owner->lending, (uint64_t)request->pages * PAGE_BYTES);

    if (refusal) {
        free(lease);
        return refusal;
    }
    region_open(&lease->region, &owner->session, request->stretch, request->pages, elastic);
    lease->lending = owner->lending;
    lease->owner = owner;
    lease->mirror = request->flags & FLAG_MIRROR;
    lease->kept_round = owner->synced_round;
    if (elastic) {
        room_join(lease, request);
    } else {
        owner->lending->leased_bytes += lease_bytes(lease);
        owner->leased_bytes += lease_bytes(lease);
    }
    lease_enlist(lease);
    *made = lease;
    return NULL;
}

struct lease *lease_find(const struct lending *lending, uint32_t id)
{
    struct region *region = region_find(lending->serving, id);

    return region ? container_of(region, struct lease, region) : NULL;
}

struct lease *lease_next(const struct lending *lending, const struct lease *lease)
{
    if (lease && lease->link.next != &lease->owner->leases)
        return container_of(lease->link.next, struct lease, link);
    for (const struct list *at = lease ? lease->owner->link.next : lending->borrowers.next;
         at != &lending->borrowers; at = at->next) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (!list_empty(&borrower->leases))
            return container_of(borrower->leases.next, struct lease, link);
    }
    return NULL;
}

static void release_whole(struct lease *lease)
{
    struct lending *lending = lease->owner->lending;

    if (!lease->pressed)
        advert_released(lending, lease_bytes(lease));
    lending->leased_bytes -= lease_bytes(lease);
    advert_secure(lending, lending->leased_bytes);
    lease->owner->leased_bytes -= lease_bytes(lease);
}

void lease_release(struct lease *lease)
{
    count_in_owner(lease, -1);
    region_release(&lease->region);
    if (lease_open_orders(lease))
        lease->owner->barred_until_ns = lease->owner->lending->context->now + BAR_TIME;
    if (lease->region.elastic)
        room_leave(lease);
    else
        release_whole(lease);
    lease->owner = NULL;
    list_remove(&lease->link);
    list_remove(&lease->forward_link);
}

void lease_emptied(struct region *region)
{
    struct lease *lease = container_of(region, struct lease, region);

    count_in_orders(lease, -1);
    free(lease);
}
