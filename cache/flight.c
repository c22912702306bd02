/*
 * The cache's own requests to the layer below, which takes one at a time for a page. A request
 * from above that needs the same page waits for the flight, and is then looked at afresh.
 */
#include "cache/state.h"

static const unsigned flight_limits[FLIGHT_KINDS] = {MISS_FLIGHTS, PREFETCH_FLIGHTS, WRITE_FLIGHTS};

void flights_init(struct cache *cache)
{
    struct hangar *hangar = hangar_of(cache);
    struct flight *flight = hangar->flights;
    unsigned pages = 0;

    for (enum flight_kind kind = FLIGHT_MISS; kind < FLIGHT_KINDS; kind++) {
        for (unsigned i = 0; i < flight_limits[kind]; i++, flight++) {
            *flight = (struct flight){.cache = cache, .kind = kind, .next = hangar->free[kind]};
            /* A miss reads straight into its waiter's page. */
            flight->io.data = kind == FLIGHT_MISS ? NULL : hangar->pages[pages++];
            hangar->free[kind] = flight;
        }
    }
}

static struct flight **link_to(const struct cache *cache, uint32_t page)
{
    struct flight **link = &hangar_of(cache)->buckets[page % FLIGHT_BUCKETS];

    while (*link && (*link)->io.page != page)
        link = &(*link)->next;
    return link;
}

struct flight *flight_find(const struct cache *cache, uint32_t page)
{
    return flights_total(cache) ? *link_to(cache, page) : NULL;
}

bool flight_available(const struct cache *cache, enum flight_kind kind)
{
    return cache->flights[kind] < flight_limits[kind];
}

static void on_landed(struct page_io *io, int error)
{
    struct flight *flight = container_of(io, struct flight, io);
    struct cache *cache = flight->cache;
    struct entry *entry = flight->stale ? entry_find(cache, io->page) : NULL;

    *link_to(cache, io->page) = flight->next;
    if (!flight->stale)
        (flight->kind == FLIGHT_WRITE ? laundry_landed : fetch_landed)(flight, error);
    else if (entry && entry->place == PLACE_LAUNDRY)
        entry_move(cache, entry, PLACE_OUTGOING); /* the newer write was waiting for its turn */
    if (flight->waiter)
        list_prepend(&cache->incoming, &flight->waiter->link);
    flight->next = hangar_of(cache)->free[flight->kind];
    hangar_of(cache)->free[flight->kind] = flight;
    cache->flights[flight->kind]--;
    cache->landed = true;
}

struct flight *flight_new(struct cache *cache, enum flight_kind kind, uint32_t page)
{
    struct hangar *hangar = hangar_of(cache);
    struct flight *flight = hangar->free[kind];

    hangar->free[kind] = flight->next;
    flight->io.op = kind == FLIGHT_WRITE ? PAGE_WRITE : PAGE_READ;
    flight->io.page = page;
    flight->io.optional = kind == FLIGHT_PREFETCH;
    flight->io.done = on_landed;
    flight->waiter = NULL;
    flight->stale = false;
    flight->next = NULL;
    *link_to(cache, page) = flight;
    cache->flights[kind]++;
    return flight;
}

void flight_launch(struct flight *flight)
{
    flight->cache->below->submit(flight->cache->below, &flight->io);
}
