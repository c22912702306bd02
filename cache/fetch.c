#include "cache/fetch.h"

#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/group.h"
#include "cache/policy.h"
#include "cache/saved.h"

#include <string.h>

enum {
    AREA_PAGES_MIN = 8,
    AREA_PAGES_MAX = 1024,
    AREA_PART = 8,     /* of the budget, at most */
    STREAMS = 4,       /* the area has room for this many misses' neighbours */
    WASTE_PENALTY = 2, /* so it grows only while two in three are used */
    NEAR = 3,          /* in the ring */
    NEAR_MISS_REWARD = 4,
};

unsigned fetch_depth(const struct cache *cache)
{
    const struct fetch *fetch = &cache->fetch;

    if (!fetch->enabled || fetch->area_pages < AREA_PAGES_MIN)
        return 0;
    return (unsigned)min_u64(fetch->area_pages / STREAMS, BATCH_PAGES - 1);
}

void cache_set_prefetch(struct cache *cache, bool prefetch)
{
    cache->fetch.enabled = prefetch;
    cache->fetch.area_pages = 0;
    saved_update(cache);
}

static void adjust_area(struct cache *cache, unsigned gain, unsigned loss)
{
    uint64_t fits = total_blocks(cache) / AREA_PART / ENTRY_BLOCKS_MAX;
    uint64_t limit = min_u64(max_u64(fits, AREA_PAGES_MIN), AREA_PAGES_MAX);

    cache->fetch.area_pages =
        (unsigned)min_u64(excess(cache->fetch.area_pages + gain, loss), limit);
}

void fetch_judge(struct cache *cache, bool used)
{
    cache->stats.prefetch_used += used;
    cache->stats.prefetch_wasted += !used;
    adjust_area(cache, used, used ? 0 : WASTE_PENALTY);
}

/* Pages that go only because the area has shrunk are not held against it, or it would collapse. */
static void trim_area(struct cache *cache, bool judge)
{
    if (cache->areas[PLACE_FETCHED].count <= cache->fetch.area_pages)
        return;
    entry_drop(cache, oldest_in(cache, PLACE_FETCHED));
    if (judge)
        fetch_judge(cache, false);
    else
        cache->stats.prefetch_wasted++;
}

static void on_fetched(struct backing_io *backing, int error)
{
    struct cache *cache = backing->cache;
    struct page_io *reader =
        backing->waiter && backing->waiter->op == PAGE_READ ? backing->waiter : NULL;

    /* A reader that was waiting for a prefetch tries for itself. */
    if (error && backing->kind == BACKING_PREFETCH)
        return;
    if (!error && entry_make_room(cache))
        entry_add(cache, &backing->io, reader ? PLACE_CLEAN : PLACE_FETCHED, 0);
    if (!reader) {
        trim_area(cache, true);
        trim_area(cache, false);
    }
    policy_evict(cache);
    if (!reader)
        return;
    if (backing->kind == BACKING_PREFETCH) {
        memcpy(reader->data, backing->io.data, PAGE_BYTES);
        cache->stats.late_hits++;
        fetch_judge(cache, true);
    }
    backing->waiter = NULL;
    reader->packed_bytes = backing->io.packed_bytes;
    reader->done(reader, error);
}

void fetch_miss(struct cache *cache, struct page_io *io)
{
    struct fetch *fetch = &cache->fetch;

    cache->stats.misses++;
    if (cache->memory.segments == 0 || !backing_available(cache, BACKING_MISS)) {
        /* With no I/O to show that the page is busy below, nothing must prefetch it. */
        group_forget(cache, io->page);
        cache->below->submit(cache->below, io);
        return;
    }
    struct backing_io *backing = backing_new(cache, BACKING_MISS, io->page, on_fetched);

    backing->waiter = io;
    backing->io.data = io->data;
    backing_submit(backing);
    if (fetch->enabled && fetch->missed_count < ARRAY_LEN(fetch->missed))
        fetch->missed[fetch->missed_count++] = io->page;
    trim_area(cache, false);
}

static void prefetch(struct cache *cache, uint32_t page)
{
    if (backing_available(cache, BACKING_PREFETCH) && !entry_find(cache, page) &&
        !backing_find(cache, page)) {
        cache->stats.prefetched++;
        backing_submit(backing_new(cache, BACKING_PREFETCH, page, on_fetched));
    }
}

/* Backwards it stops at a page that has been read, since that is where a stream has come from. */
static void prefetch_around(struct cache *cache, uint32_t place)
{
    uint32_t ahead = place, behind = place;
    bool forward = true, backward = true;

    for (unsigned left = fetch_depth(cache); left > 0 && (forward || backward); left--) {
        const struct group_member *next = forward ? group_step(cache, &ahead, true) : NULL;
        const struct group_member *previous = backward ? group_step(cache, &behind, false) : NULL;

        forward = next != NULL;
        backward = previous && !previous->read;
        if (forward)
            prefetch(cache, next->page);
        if (backward)
            prefetch(cache, previous->page);
    }
}

static bool is_near_recent_miss(const struct fetch *fetch, uint32_t place)
{
    for (unsigned i = 0; i < RECENT_MISSES; i++)
        if (fetch->recent[i] && fetch->recent[i] != place + 1 &&
            excess(fetch->recent[i], place + 1) + excess(place + 1, fetch->recent[i]) <= NEAR)
            return true;
    return false;
}

/* Misses that came together count as one here: no prefetch could have helped among them. */
void fetch_run(struct cache *cache)
{
    struct fetch *fetch = &cache->fetch;
    uint32_t places[ARRAY_LEN(fetch->missed)];
    unsigned count = 0;
    bool near = false;

    for (unsigned i = 0; i < fetch->missed_count; i++)
        if (group_find(cache, fetch->missed[i], &places[count]))
            near |= is_near_recent_miss(fetch, places[count++]);
    fetch->missed_count = 0;
    if (count == 0)
        return;
    if (fetch_depth(cache) == 0)
        adjust_area(cache, near ? NEAR_MISS_REWARD : 0, !near);
    for (unsigned i = 0; i < count; i++)
        prefetch_around(cache, places[i]);
    fetch->recent[fetch->next_recent++ % RECENT_MISSES] = places[count - 1] + 1;
}
