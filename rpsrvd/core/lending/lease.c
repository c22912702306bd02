#include "rpsrvd/core/lending/lease.h"

#include "rpsrvd/core/lending/lending.h"

#include <stdlib.h>

/* Otherwise a client could lease again at once what an operator has just taken from it. */
#define BAR_TIME (60 * SECOND)

const char *lease_new(struct borrower *owner, const struct message *request, struct lease **made)
{
    bool elastic = request->flags & FLAG_ELASTIC;
    struct lease *lease =
        region_can_open(owner->lending->serving) ? calloc(1, sizeof(*lease)) : NULL;

    if (!lease)
        return "it holds too many leases";

    const char *refusal = elastic
                              ? room_admit(owner, request)
                              : advert_admit(owner->lending, (uint64_t)request->pages * PAGE_BYTES);

    if (refusal) {
        free(lease);
        return refusal;
    }
    region_open(&lease->region, &owner->session, request->stretch, request->pages, elastic);
    lease->owner = owner;
    list_append(&owner->leases, &lease->link);
    if (elastic) {
        room_join(lease, request);
    } else {
        owner->lending->leased_bytes += lease_bytes(lease);
        owner->leased_bytes += lease_bytes(lease);
    }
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
    region_release(&lease->region);
    if (lease->orders)
        lease->owner->barred_until_ns = lease->owner->lending->context->now + BAR_TIME;
    if (lease->region.elastic)
        room_leave(lease);
    else
        release_whole(lease);
    lease->owner = NULL;
    list_remove(&lease->link);
}

void lease_emptied(struct region *region)
{
    free(container_of(region, struct lease, region));
}
