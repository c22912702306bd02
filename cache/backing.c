#include "cache/backing.h"

#include "cache/entry.h"

#include <string.h>

static const unsigned backing_limits[BACKING_KINDS] = {MISS_IOS, PREFETCH_IOS, WRITE_IOS};

void backing_init(struct cache *cache)
{
    struct io_table *table = io_table_of(cache);
    struct backing_io *backing = table->ios;
    unsigned pages = 0;

    memset(table->buckets, 0, sizeof(table->buckets));
    memset(table->free, 0, sizeof(table->free));
    for (enum backing_kind kind = BACKING_MISS; kind < BACKING_KINDS; kind++) {
        for (unsigned i = 0; i < backing_limits[kind]; i++, backing++) {
            *backing = (struct backing_io){.cache = cache, .kind = kind, .next = table->free[kind]};
            /* A miss reads straight into its waiter's page. */
            backing->io.data = kind == BACKING_MISS ? NULL : table->pages[pages++];
            table->free[kind] = backing;
        }
    }
}

static struct backing_io **link_to(const struct cache *cache, uint32_t page)
{
    struct backing_io **link = &io_table_of(cache)->buckets[page % BACKING_BUCKETS];

    while (*link && (*link)->io.page != page)
        link = &(*link)->next;
    return link;
}

struct backing_io *backing_find(const struct cache *cache, uint32_t page)
{
    return backing_in_flight(cache) ? *link_to(cache, page) : NULL;
}

bool backing_available(const struct cache *cache, enum backing_kind kind)
{
    return cache->in_flight[kind] < backing_limits[kind];
}

static void on_completed(struct page_io *io, int error)
{
    struct backing_io *backing = container_of(io, struct backing_io, io);
    struct cache *cache = backing->cache;
    struct entry *entry = backing->stale ? entry_find(cache, io->page) : NULL;

    *link_to(cache, io->page) = backing->next;
    if (!backing->stale)
        backing->done(backing, error);
    else if (entry && entry->place == PLACE_WRITEBACK)
        entry_move(cache, entry, PLACE_OUTGOING); /* the newer write was waiting for its turn */
    if (backing->waiter)
        list_prepend(&cache->incoming, &backing->waiter->link);
    backing->next = io_table_of(cache)->free[backing->kind];
    io_table_of(cache)->free[backing->kind] = backing;
    cache->in_flight[backing->kind]--;
    cache->completed = true;
}

struct backing_io *backing_new(struct cache *cache, enum backing_kind kind, uint32_t page,
                               void (*done)(struct backing_io *backing, int error))
{
    struct io_table *table = io_table_of(cache);
    struct backing_io *backing = table->free[kind];

    table->free[kind] = backing->next;
    backing->io.op = kind == BACKING_WRITE ? PAGE_WRITE : PAGE_READ;
    backing->io.page = page;
    backing->io.optional = kind == BACKING_PREFETCH;
    backing->io.done = on_completed;
    backing->done = done;
    backing->waiter = NULL;
    backing->stale = false;
    backing->next = NULL;
    *link_to(cache, page) = backing;
    cache->in_flight[kind]++;
    return backing;
}

void backing_submit(struct backing_io *backing)
{
    backing->cache->below->submit(backing->cache->below, &backing->io);
}
