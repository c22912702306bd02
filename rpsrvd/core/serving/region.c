#include "rpsrvd/core/serving/region.h"

#include "rpsrvd/core/serving/forward.h"
#include "rpsrvd/core/serving/serving.h"

static struct serving *serving_of(const struct region *region)
{
    return region->owner->remote.serving;
}

bool region_open(struct region *region, struct page_session *owner, uint32_t stretch,
                 uint32_t pages)
{
    struct serving *serving = owner->remote.serving;

    if (serving->region_count >= REGIONS_MAX - 1)
        return false;
    /* Ids only grow, so a late datagram cannot reach a later lease. None is zero. */
    do
        region->keyspace.id = ++serving->last_region_id;
    while (region->keyspace.id == 0 || serving->regions[region->keyspace.id % REGIONS_MAX]);
    region->owner = owner;
    region->stretch = stretch;
    region->pages = pages;
    region->ticket = io_random_id(serving->context->io);
    serving->regions[region->keyspace.id % REGIONS_MAX] = region;
    serving->region_count++;
    return true;
}

void region_release(struct region *region)
{
    forward_cancel(region);
    list_append(&serving_of(region)->emptying, &region->link);
    region->owner = NULL;
}

struct region *region_find(const struct serving *serving, uint32_t id)
{
    struct region *region = serving->regions[id % REGIONS_MAX];

    return region && region->keyspace.id == id && region->owner ? region : NULL;
}

static bool covers(const struct region *region, const struct record *request)
{
    return region && request->page < region->pages;
}

/*
 * Returns what the lease holds in the request's stead, or NULL. A request that has been overtaken
 * succeeds without effect, which makes late ones harmless.
 */
static const struct stored *overtaker(const struct region *region, const struct record *request)
{
    const struct stored *old =
        store_find(&serving_of(region)->store, &region->keyspace, request->page);

    if (old && old->version == request->version)
        return request->flags & RECORD_REPAIR ? NULL : old;
    return old && old->version > request->version ? old : NULL;
}

static void note_version(struct region *region, const struct record *request)
{
    region->owner->newest_version = max_u64(region->owner->newest_version, request->version);
}

static enum rpp_status put(struct region *region, const struct record *request,
                           const uint8_t *sealed)
{
    return store_put(&serving_of(region)->store, &region->keyspace, request->page, request->version,
                     sealed, request->units)
               ? RPP_OK
               : RPP_NO_MEMORY;
}

enum rpp_status region_write(struct region *region, const struct record *request,
                             const uint8_t *sealed, uint64_t *receipt)
{
    if (!covers(region, request))
        return RPP_NO_LEASE;
    serving_of(region)->stats.writes++;
    note_version(region, request);

    const struct stored *kept = overtaker(region, request);

    if (!kept)
        return put(region, request, sealed);
    *receipt = kept->units ? sealed_receipt(kept->sealed, kept->units) : 0;
    return RPP_OK;
}

enum rpp_status region_discard(struct region *region, const struct record *request)
{
    if (!covers(region, request))
        return RPP_NO_LEASE;
    serving_of(region)->stats.discards++;
    note_version(region, request);
    if (overtaker(region, request))
        return RPP_OK;
    /* The page goes even if there is no memory for a fence. */
    store_remove(&serving_of(region)->store, &region->keyspace, request->page);
    return request->flags & RECORD_FENCE ? put(region, request, NULL) : RPP_OK;
}

enum rpp_status region_read(struct region *region, const struct record *request,
                            const uint8_t **sealed, uint8_t *units)
{
    if (!covers(region, request))
        return RPP_NO_LEASE;

    const struct stored *page =
        store_find(&serving_of(region)->store, &region->keyspace, request->page);

    serving_of(region)->stats.reads++;
    if (!page || page->units == 0 || page->version != request->version)
        return RPP_NO_PAGE;
    *sealed = page->sealed;
    *units = page->units;
    return RPP_OK;
}
