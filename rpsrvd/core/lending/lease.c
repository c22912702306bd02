#include "rpsrvd/core/lending/lease.h"

#include "rpsrvd/core/lending/lending.h"

#include <stdlib.h>

/* Otherwise a client could lease again at once what an operator has just taken from it. */
#define BAR_TIME (60 * SECOND)

struct lease *lease_new(struct borrower *owner, uint32_t stretch, uint32_t pages)
{
    struct lease *lease = calloc(1, sizeof(*lease));

    if (!lease || !region_open(&lease->region, &owner->session, stretch, pages)) {
        free(lease);
        return NULL;
    }
    lease->owner = owner;
    list_append(&owner->leases, &lease->link);
    owner->lending->leased_bytes += lease_bytes(lease);
    owner->leased_bytes += lease_bytes(lease);
    return lease;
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

void lease_release(struct lease *lease)
{
    struct borrower *owner = lease->owner;
    struct lending *lending = owner->lending;

    region_release(&lease->region);
    if (lease->orders)
        owner->barred_until_ns = lending->context->now + BAR_TIME;
    if (!lease->pressed)
        advert_released(lending, lease_bytes(lease));
    lending->leased_bytes -= lease_bytes(lease);
    advert_secure(lending, lending->leased_bytes);
    owner->leased_bytes -= lease_bytes(lease);
    lease->owner = NULL;
    list_remove(&lease->link);
}

void lease_emptied(struct region *region)
{
    free(container_of(region, struct lease, region));
}
