#include "cache/writeback.h"

#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/group.h"
#include "cache/policy.h"

#define RETRY_PAUSE SECOND

static struct entry *next_to_write(const struct cache *cache)
{
    struct entry *dirty = oldest_in(cache, PLACE_DIRTY);

    return dirty && entry_is_owed(cache, dirty) ? dirty : oldest_in(cache, PLACE_OUTGOING);
}

static bool batch_is_due(const struct cache *cache)
{
    const struct area *outgoing = &cache->areas[PLACE_OUTGOING];
    bool urgent = cache->writeback.unclean[!cache->writeback.epoch] > 0 || cache->memory.retiring ||
                  (!list_empty(&cache->blocked) && cache->in_flight[BACKING_WRITE] == 0);

    if (!next_to_write(cache) || cache->in_flight[BACKING_WRITE] > WRITE_IOS - BATCH_PAGES)
        return false;
    return urgent || outgoing->count >= BATCH_PAGES ||
           outgoing->blocks >= policy_reserve_blocks(cache) / 2;
}

static void on_written(struct backing_io *backing, int error)
{
    struct cache *cache = backing->cache;
    struct entry *entry = entry_find(cache, backing->io.page);

    if (!error) {
        entry_move(cache, entry, entry->stays ? PLACE_CLEAN : PLACE_SPENT);
        cache->memory.retry_retire = true;
        return;
    }
    entry_move(cache, entry, PLACE_REFUSED);
    cache->writeback.error = error;
}

static void write_batch(struct cache *cache)
{
    unsigned count = 0;

    for (struct entry *entry; count < BATCH_PAGES && (entry = next_to_write(cache));) {
        entry->stays = entry->place == PLACE_DIRTY;
        entry_move(cache, entry, PLACE_WRITEBACK);
        /* An older I/O of the page is in flight. Its completion queues the entry again. */
        if (backing_find(cache, entry->page))
            continue;

        struct backing_io *backing = backing_new(cache, BACKING_WRITE, entry->page, on_written);

        entry_unpack(cache, entry, &backing->io);
        group_add(cache, entry->page, count++ == 0);
        backing_submit(backing);
    }
    cache->stats.written_out += count;
    cache->stats.batches += count > 0;
}

static void fail_all(struct list *requests, int error)
{
    while (!list_empty(requests)) {
        struct page_io *io = container_of(list_pop(requests), struct page_io, link);

        io->done(io, error);
    }
}

/* Whoever is waiting for room or for a flush has waited as long as the layer below allows. */
static void report_failure(struct cache *cache)
{
    struct writeback *writeback = &cache->writeback;

    fail_all(&cache->blocked, writeback->error);
    fail_all(&writeback->flushing, writeback->error);
    fail_all(&writeback->flushes, writeback->error);
    writeback->error = 0;
    writeback->retry_at_ns = cache->now + RETRY_PAUSE;
}

static void run_flushes(struct cache *cache)
{
    struct writeback *writeback = &cache->writeback;

    /* An epoch whose flush failed is still open, and the next flush must see it out first. */
    while (writeback->unclean[!writeback->epoch] == 0) {
        while (!list_empty(&writeback->flushing))
            cache->below->submit(
                cache->below, container_of(list_pop(&writeback->flushing), struct page_io, link));
        if (list_empty(&writeback->flushes))
            return;
        while (!list_empty(&writeback->flushes))
            list_append(&writeback->flushing, list_pop(&writeback->flushes));
        writeback->epoch = !writeback->epoch;
    }
}

uint64_t writeback_run(struct cache *cache)
{
    struct writeback *writeback = &cache->writeback;
    const struct area *refused = &cache->areas[PLACE_REFUSED];

    if (writeback->error)
        report_failure(cache);
    run_flushes(cache);
    bool retry =
        cache->now >= writeback->retry_at_ns && cache->areas[PLACE_OUTGOING].count < BATCH_PAGES;

    for (unsigned i = 0; retry && i < BATCH_PAGES && refused->count > 0; i++)
        entry_move(cache, oldest_in(cache, PLACE_REFUSED), PLACE_OUTGOING);
    while (batch_is_due(cache))
        write_batch(cache);
    if (refused->count == 0)
        return NEVER;
    /* If the pause is over, writes are in flight, and their end brings the next run sooner. */
    return cache->now < writeback->retry_at_ns ? writeback->retry_at_ns : cache->now + RETRY_PAUSE;
}
