#include "rpsrvd/core/serving/region.h"

#include "rpsrvd/core/serving/forward.h"
#include "rpsrvd/core/serving/serving.h"

static struct serving *serving_of(const struct region *region)
{
    return region->owner->remote.serving;
}

bool region_can_open(const struct serving *serving)
{
    return serving->region_count < REGIONS_MAX - 1;
}

void region_open(struct region *region, struct page_session *owner, uint32_t stretch,
                 uint32_t pages, bool elastic)
{
    struct serving *serving = owner->remote.serving;

    /* Ids only grow, so a late datagram cannot reach a later lease. None is zero. */
    do
        region->keyspace.id = ++serving->last_region_id;
    while (region->keyspace.id == 0 || serving->regions[region->keyspace.id % REGIONS_MAX]);
    region->owner = owner;
    region->stretch = stretch;
    region->pages = pages;
    region->elastic = elastic;
    region->ticket = io_random_id(serving->context->io);
    serving->regions[region->keyspace.id % REGIONS_MAX] = region;
    serving->region_count++;
}

/* `sign` is 1 or -1. */
static void count_usage(const struct region *region, int sign)
{
    if (!region->usage)
        return;
    region->usage->stored_bytes += (uint64_t)sign * region->keyspace.bytes;
    if (region->elastic)
        region->usage->charged_bytes += (uint64_t)sign * store_charge_of(&region->keyspace);
}

void region_count_in(struct region *region, struct usage *usage)
{
    count_usage(region, -1);
    region->usage = usage;
    count_usage(region, 1);
}

static void charge(struct region *region, int sign)
{
    count_usage(region, sign);
    if (!region->elastic)
        return;

    struct quota *quota = &region->owner->quota;

    quota->used_bytes += (uint64_t)sign * store_charge_of(&region->keyspace);
    quota->stored_bytes += (uint64_t)sign * region->keyspace.bytes;
    quota->peak_bytes = max_u64(quota->peak_bytes, quota->used_bytes);
}

void region_release(struct region *region)
{
    charge(region, -1);
    forward_cancel(region);
    list_append(&serving_of(region)->emptying, &region->link);
    region->owner = NULL;
}

void region_empty_one(struct region *region, struct store *store)
{
    uint32_t end = region->pages - region->emptied_pages;

    while (!region_is_touched(region, end - 1))
        end -= (end - 1) % region_part_pages(region) + 1;
    region->emptied_pages = region->pages - (end - 1);
    store_remove(store, &region->keyspace, end - 1);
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
    region->touched |= UINT64_C(1) << request->page / region_part_pages(region);
    charge(region, -1);

    bool stored = store_put(&serving_of(region)->store, &region->keyspace, request->page,
                            request->version, sealed, request->units);

    charge(region, 1);
    return stored ? RPP_OK : RPP_NO_MEMORY;
}

/* Fences are not asked about: they are tiny, and a discard must work when room is short. */
static bool fits_quota(struct region *region, const struct record *request)
{
    struct serving *serving = serving_of(region);
    struct quota *quota = &region->owner->quota;
    uint64_t more_bytes = store_charge(request->units);

    if (quota->used_bytes + more_bytes <= min_u64(quota->alarm_bytes, quota->granted_bytes))
        return true;

    const struct stored *old = store_find(&serving->store, &region->keyspace, request->page);

    more_bytes = excess(more_bytes, old ? store_charge(old->units) : 0);
    if (more_bytes > 0 && quota->used_bytes + more_bytes > quota->alarm_bytes)
        serving->events->crowded(region->owner, more_bytes);
    if (more_bytes == 0 || quota->used_bytes + more_bytes <= quota->granted_bytes)
        return true;
    if (!quota->refused)
        serving->events->crowded(region->owner, 0);
    quota->refused = true;
    return false;
}

enum rpp_status region_write(struct region *region, const struct record *request,
                             const uint8_t *sealed, uint64_t *receipt)
{
    if (!covers(region, request))
        return RPP_NO_LEASE;
    serving_of(region)->stats.writes++;
    note_version(region, request);

    const struct stored *kept = overtaker(region, request);

    if (!kept && region->elastic && !fits_quota(region, request))
        return RPP_NO_MEMORY;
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
    charge(region, -1);
    store_remove(&serving_of(region)->store, &region->keyspace, request->page);
    charge(region, 1);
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
