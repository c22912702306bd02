#include "cache/cache.h"

#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/fetch.h"
#include "cache/group.h"
#include "cache/memory.h"
#include "cache/policy.h"
#include "cache/writeback.h"

#include <stdlib.h>

enum {
    REQUESTS_PER_RUN = 64, /* packing takes microseconds */
    HOLES_PER_LOOK = 4096,
};

static struct page_io *io_at(struct list *link)
{
    return container_of(link, struct page_io, link);
}

static void pass_down(struct cache *cache, struct page_io *io)
{
    cache->below->submit(cache->below, io);
}

static void note_read(struct cache *cache, uint32_t page, bool pool_missed)
{
    uint32_t place;
    struct group_member *member = group_find(cache, page, &place);

    if (member)
        member->read = true;
    policy_note_read(cache, pool_missed);
}

static void serve_read(struct cache *cache, struct page_io *io)
{
    struct entry *entry = entry_find(cache, io->page);
    struct backing_io *backing = entry ? NULL : backing_find(cache, io->page);

    note_read(cache, io->page, !entry || entry->place == PLACE_FETCHED);
    if (backing) {
        backing->waiter = io;
        return;
    }
    if (!entry) {
        fetch_miss(cache, io);
        return;
    }
    entry_unpack(cache, entry, io);
    cache->stats.hits++;
    if (entry->place == PLACE_FETCHED)
        fetch_judge(cache, true);
    if (entry->place == PLACE_FETCHED || entry->place == PLACE_SPENT)
        entry_move(cache, entry, PLACE_CLEAN);
    else if (entry->place == PLACE_CLEAN || entry->place == PLACE_DIRTY)
        policy_touch(cache, entry);
    policy_evict(cache);
    io->done(io, 0);
}

/* The page is about to change. */
static void forget(struct cache *cache, uint32_t page, struct entry *entry)
{
    group_forget(cache, page);
    if (entry && entry->place == PLACE_FETCHED)
        fetch_judge(cache, false);
    if (entry)
        entry_drop(cache, entry);
}

/* For a discard, and for a write while the last segment goes. */
static void change_below(struct cache *cache, struct page_io *io)
{
    struct backing_io *backing = backing_find(cache, io->page);

    if (backing) {
        backing->waiter = io;
        return;
    }
    forget(cache, io->page, entry_find(cache, io->page));
    pass_down(cache, io);
}

/* Returns false if it lacks room. Until a write succeeds, the page's last write is kept. */
static bool try_write(struct cache *cache, struct page_io *io)
{
    bool fits = entry_make_room(cache);
    struct entry *old = entry_find(cache, io->page);

    if (cache->memory.segments == 0 && !(old && entry_is_unclean(old))) {
        change_below(cache, io);
        return true;
    }
    if (!fits)
        return false;

    struct backing_io *backing = backing_find(cache, io->page);
    /* A flush that was waiting for the old contents is now waiting for these. */
    bool owed = old && entry_is_owed(cache, old);

    /* Or a page that is rewritten during each of its write-outs would hold the flush up for ever.
     */
    if (owed && backing && !backing->stale) {
        backing->waiter = io;
        return true;
    }
    if (backing)
        backing->stale = true;
    /* In this order a successor finds one of the two, and never falls back on an older write. */
    entry_add(cache, io, owed ? PLACE_OUTGOING : PLACE_DIRTY, cache->writeback.epoch ^ owed);
    forget(cache, io->page, old);
    policy_evict(cache);
    cache->stats.writes++;
    io->done(io, 0);
    return true;
}

static void serve(struct cache *cache, struct page_io *io)
{
    if (io->op == PAGE_READ)
        serve_read(cache, io);
    else if (io->op == PAGE_DISCARD)
        change_below(cache, io);
    else if (io->op == PAGE_FLUSH)
        list_append(&cache->writeback.flushes, &io->link);
    else if (!list_empty(&cache->blocked) || !try_write(cache, io))
        list_append(&cache->blocked, &io->link);
}

static void retry_blocked(struct cache *cache)
{
    while (!list_empty(&cache->blocked)) {
        struct list *first = list_pop(&cache->blocked);

        if (!try_write(cache, io_at(first))) {
            list_prepend(&cache->blocked, first);
            return;
        }
    }
}

static void pass_all_down(struct cache *cache, struct list *requests)
{
    while (!list_empty(requests))
        pass_down(cache, io_at(list_pop(requests)));
}

uint64_t cache_run(struct cache *cache, uint64_t now)
{
    cache->now = now;
    cache->completed = false;
    if (cache->stopped) {
        pass_all_down(cache, &cache->incoming);
        return NEVER;
    }
    if (!cache->memory.has_io_table && list_empty(&cache->incoming))
        return NEVER;
    memory_step(cache);
    policy_evict(cache);
    for (unsigned i = 0; i < REQUESTS_PER_RUN && !list_empty(&cache->incoming); i++)
        serve(cache, io_at(list_pop(&cache->incoming)));
    retry_blocked(cache);
    fetch_run(cache);
    return writeback_run(cache);
}

bool cache_has_work(const struct cache *cache)
{
    return !list_empty(&cache->incoming) ||
           (!cache->stopped && (cache->completed || memory_has_work(cache)));
}

void cache_stop(struct cache *cache)
{
    cache->stopped = true;
    pass_all_down(cache, &cache->blocked);
    pass_all_down(cache, &cache->writeback.flushing);
    pass_all_down(cache, &cache->writeback.flushes);
}

static void on_submit(struct layer *layer, struct page_io *io)
{
    struct cache *cache = container_of(layer, struct cache, layer);

    if (cache->memory.has_io_table)
        list_append(&cache->incoming, &io->link);
    else
        pass_down(cache, io);
}

static uint32_t on_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    const struct cache *cache = container_of(layer, struct cache, layer);
    const uint64_t *unclean = cache->writeback.unclean;

    if (cache_is_barred(cache))
        return first;
    if (unclean[0] + unclean[1] == 0)
        return cache->below->next_used(cache->below, first, end);
    /* Any page may be here and not yet below. Stopping early is allowed, and bounds the look. */
    end = cache->below->next_used(cache->below, first,
                                  (uint32_t)min_u64(end, (uint64_t)first + HOLES_PER_LOOK));
    while (first < end && !entry_find(cache, first))
        first++;
    return first;
}

struct cache *cache_new(struct layer *below, const struct cache_codec *codec, uint64_t limit_bytes)
{
    struct cache *cache = calloc(1, sizeof(*cache));

    if (!cache || memory_init(&cache->memory, limit_bytes)) {
        free(cache);
        return NULL;
    }
    cache->layer = (struct layer){on_submit, on_next_used};
    cache->below = below;
    cache->codec = codec;
    list_init(&cache->incoming);
    list_init(&cache->blocked);
    list_init(&cache->writeback.flushing);
    list_init(&cache->writeback.flushes);
    for (unsigned i = 0; i < PLACES; i++)
        list_init(&cache->areas[i].entries);
    cache_set_policy(cache, POLICY_AUTO);
    cache_set_prefetch(cache, true);
    return cache;
}

void cache_free(struct cache *cache)
{
    if (cache)
        memory_destroy(&cache->memory);
    free(cache);
}

struct layer *cache_layer(struct cache *cache)
{
    return &cache->layer;
}

uint64_t cache_dirty_bytes(const struct cache *cache)
{
    const struct area *areas = cache->areas;

    return (areas[PLACE_DIRTY].blocks + areas[PLACE_OUTGOING].blocks +
            areas[PLACE_WRITEBACK].blocks + areas[PLACE_REFUSED].blocks) *
           BLOCK_DATA_BYTES;
}

struct cache_status cache_status(const struct cache *cache)
{
    struct cache_status status = {
        .budget_bytes = memory_held_bytes(cache),
        .limit_bytes = cache->memory.limit_bytes,
        .dirty_pages = cache->writeback.unclean[0] + cache->writeback.unclean[1],
        .policy = cache->policy,
        .policy_in_force = cache->in_force,
        .prefetch = cache->fetch.enabled,
        .prefetch_depth = fetch_depth(cache),
        .resizing = memory_is_resizing(cache),
        .stats = cache->stats,
    };

    for (unsigned i = 0; i < PLACES; i++) {
        status.pages += cache->areas[i].count;
        status.used_bytes += cache->areas[i].blocks * sizeof(struct block);
    }
    return status;
}
