/* Leases, and the rules by which their pages change. */
#include "rpsrvd/core/state.h"

#include <stdlib.h>

enum {
    EMPTY_STEP_PAGES = 128, /* between two turns of serving other clients */
};

static struct lender *lender_of(const struct lease *lease)
{
    return lease->owner->remote.lender;
}

struct lease *lease_new(struct borrower *owner, uint32_t stretch, uint32_t pages)
{
    struct lender *lender = owner->remote.lender;
    struct lease *lease = lender->lease_count < LEASES_MAX - 1 ? calloc(1, sizeof(*lease)) : NULL;

    if (!lease)
        return NULL;
    /* Ids only grow, so a late datagram cannot reach a later lease. None is zero. */
    do
        lease->keyspace.id = ++lender->last_lease_id;
    while (lease->keyspace.id == 0 || lender->leases[lease->keyspace.id % LEASES_MAX]);
    lease->owner = owner;
    lease->stretch = stretch;
    lease->pages = pages;
    lease->ticket = io_random_id(lender->io);
    list_append(&owner->leases, &lease->link);
    lender->leases[lease->keyspace.id % LEASES_MAX] = lease;
    lender->lease_count++;
    lender->leased_bytes += lease_bytes(lease);
    owner->leased_bytes += lease_bytes(lease);
    return lease;
}

struct lease *lease_find(const struct lender *lender, uint32_t id)
{
    struct lease *lease = lender->leases[id % LEASES_MAX];

    return lease && lease->keyspace.id == id && lease->owner ? lease : NULL;
}

struct lease *lease_next(const struct lender *lender, const struct lease *lease)
{
    if (lease && lease->link.next != &lease->owner->leases)
        return container_of(lease->link.next, struct lease, link);
    for (const struct list *at = lease ? lease->owner->link.next : lender->borrowers.next;
         at != &lender->borrowers; at = at->next) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (!list_empty(&borrower->leases))
            return container_of(borrower->leases.next, struct lease, link);
    }
    return NULL;
}

void lease_release(struct lease *lease)
{
    struct lender *lender = lender_of(lease);

    forward_cancel(lease);
    revoke_released(lease);
    lender->leased_bytes -= lease_bytes(lease);
    advert_secure(lender, lender->leased_bytes);
    lease->owner->leased_bytes -= lease_bytes(lease);
    lease->owner = NULL;
    list_move_to_end(&lender->emptying, &lease->link);
}

bool lease_empty_some(struct lender *lender)
{
    unsigned budget = EMPTY_STEP_PAGES;

    list_for_each (at, &lender->emptying) {
        struct lease *lease = container_of(at, struct lease, link);

        /* From the end: pages mostly arrived in order, so few have to move. */
        for (; lease->keyspace.entries > 0; budget--) {
            if (budget == 0)
                return true;
            store_remove(&lender->store, &lease->keyspace, lease->pages - ++lease->emptied_pages);
        }
        lender->leases[lease->keyspace.id % LEASES_MAX] = NULL;
        if (--lender->lease_count == 0)
            arena_trim(&lender->store.arena);
        list_remove(at);
        free(lease);
    }
    return false;
}

static bool covers(const struct lease *lease, const struct record *request)
{
    return lease && request->page < lease->pages;
}

/*
 * Returns what the lease holds in the request's stead, or NULL. A request that has been overtaken
 * succeeds without effect, which makes late ones harmless.
 */
static const struct stored *overtaker(const struct lease *lease, const struct record *request)
{
    const struct stored *old =
        store_find(&lender_of(lease)->store, &lease->keyspace, request->page);

    if (old && old->version == request->version)
        return request->flags & RECORD_REPAIR ? NULL : old;
    return old && old->version > request->version ? old : NULL;
}

static void note_version(struct lease *lease, const struct record *request)
{
    lease->owner->newest_version = max_u64(lease->owner->newest_version, request->version);
}

static enum rpp_status put(struct lease *lease, const struct record *request, const uint8_t *sealed)
{
    return store_put(&lender_of(lease)->store, &lease->keyspace, request->page, request->version,
                     sealed, request->units)
               ? RPP_OK
               : RPP_NO_MEMORY;
}

enum rpp_status lease_write(struct lease *lease, const struct record *request,
                            const uint8_t *sealed, uint64_t *receipt)
{
    if (!covers(lease, request))
        return RPP_NO_LEASE;
    lender_of(lease)->stats.writes++;
    note_version(lease, request);

    const struct stored *kept = overtaker(lease, request);

    if (!kept)
        return put(lease, request, sealed);
    *receipt = kept->units ? sealed_receipt(kept->sealed, kept->units) : 0;
    return RPP_OK;
}

enum rpp_status lease_discard(struct lease *lease, const struct record *request)
{
    if (!covers(lease, request))
        return RPP_NO_LEASE;
    lender_of(lease)->stats.discards++;
    note_version(lease, request);
    if (overtaker(lease, request))
        return RPP_OK;
    /* The page goes even if there is no memory for a fence. */
    store_remove(&lender_of(lease)->store, &lease->keyspace, request->page);
    return request->flags & RECORD_FENCE ? put(lease, request, NULL) : RPP_OK;
}

enum rpp_status lease_read(struct lease *lease, const struct record *request,
                           const uint8_t **sealed, uint8_t *units)
{
    if (!covers(lease, request))
        return RPP_NO_LEASE;

    const struct stored *page =
        store_find(&lender_of(lease)->store, &lease->keyspace, request->page);

    lender_of(lease)->stats.reads++;
    if (!page || page->units == 0 || page->version != request->version)
        return RPP_NO_PAGE;
    *sealed = page->sealed;
    *units = page->units;
    return RPP_OK;
}
