/*
 * Writing out. Dirty victims gather in the eviction area and leave in batches, whose pages become
 * friends. An entry stays until the layer below has acknowledged it, and a failure is tried again.
 *
 * A flush closes an epoch, and waits until no entry of that epoch is unclean. Later writes belong
 * to the next one, so they cannot hold it up.
 */
#include "cache/state.h"

#define RETRY_PAUSE SECOND

bool laundry_owes(const struct cache *cache, const struct entry *entry)
{
    return entry_is_unclean(entry) && entry->epoch != cache->laundry.epoch;
}

static struct entry *next_to_write(const struct cache *cache)
{
    struct entry *dirty = oldest_in(cache, PLACE_DIRTY);

    return dirty && laundry_owes(cache, dirty) ? dirty : oldest_in(cache, PLACE_OUTGOING);
}

static bool batch_is_due(const struct cache *cache)
{
    const struct area *outgoing = &cache->areas[PLACE_OUTGOING];
    bool urgent = cache->laundry.unclean[!cache->laundry.epoch] > 0 || cache->memory.retiring ||
                  (!list_empty(&cache->blocked) && cache->flights[FLIGHT_WRITE] == 0);

    if (!next_to_write(cache) || cache->flights[FLIGHT_WRITE] > WRITE_FLIGHTS - BATCH_PAGES)
        return false;
    return urgent || outgoing->count >= BATCH_PAGES ||
           outgoing->blocks >= policy_reserve_blocks(cache) / 2;
}

static void write_batch(struct cache *cache)
{
    unsigned count = 0;

    for (struct entry *entry; count < BATCH_PAGES && (entry = next_to_write(cache));) {
        entry->stays = entry->place == PLACE_DIRTY;
        entry_move(cache, entry, PLACE_LAUNDRY);
        /* An older flight of the page is still out. Its landing puts the entry back in the queue.
         */
        if (flight_find(cache, entry->page))
            continue;

        struct flight *flight = flight_new(cache, FLIGHT_WRITE, entry->page);

        entry_unpack(cache, entry, &flight->io);
        friends_add(cache, entry->page, count++ == 0);
        flight_launch(flight);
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

void laundry_landed(struct flight *flight, int error)
{
    struct cache *cache = flight->cache;
    struct entry *entry = entry_find(cache, flight->io.page);

    if (!error) {
        entry_move(cache, entry, entry->stays ? PLACE_CLEAN : PLACE_SPENT);
        cache->memory.retry_retire = true;
        return;
    }
    entry_move(cache, entry, PLACE_REFUSED);
    cache->laundry.error = error;
}

/* Whoever is waiting for room or for a flush has waited as long as the layer below allows. */
static void report_failure(struct cache *cache)
{
    struct laundry *laundry = &cache->laundry;

    fail_all(&cache->blocked, laundry->error);
    fail_all(&laundry->flushing, laundry->error);
    fail_all(&laundry->flushes, laundry->error);
    laundry->error = 0;
    laundry->retry_at_ns = cache->now + RETRY_PAUSE;
}

static void run_flushes(struct cache *cache)
{
    struct laundry *laundry = &cache->laundry;

    /* An epoch whose flush failed is still open, and the next flush must see it out first. */
    while (laundry->unclean[!laundry->epoch] == 0) {
        while (!list_empty(&laundry->flushing))
            cache->below->submit(cache->below,
                                 container_of(list_pop(&laundry->flushing), struct page_io, link));
        if (list_empty(&laundry->flushes))
            return;
        while (!list_empty(&laundry->flushes))
            list_append(&laundry->flushing, list_pop(&laundry->flushes));
        laundry->epoch = !laundry->epoch;
    }
}

uint64_t laundry_run(struct cache *cache)
{
    struct laundry *laundry = &cache->laundry;
    const struct area *refused = &cache->areas[PLACE_REFUSED];

    if (laundry->error)
        report_failure(cache);
    run_flushes(cache);
    bool retry =
        cache->now >= laundry->retry_at_ns && cache->areas[PLACE_OUTGOING].count < BATCH_PAGES;

    for (unsigned i = 0; retry && i < BATCH_PAGES && refused->count > 0; i++)
        entry_move(cache, oldest_in(cache, PLACE_REFUSED), PLACE_OUTGOING);
    while (batch_is_due(cache))
        write_batch(cache);
    if (refused->count == 0)
        return NEVER;
    /* If the pause is over, flights are out, and their landing brings the next run sooner. */
    return cache->now < laundry->retry_at_ns ? laundry->retry_at_ns : cache->now + RETRY_PAUSE;
}
