/*
 * The cache's internals:
 *
 *   cache.c     the layer: what each request does
 *   memory.c    the budget: segments, and resizing
 *   entry.c     pages in blocks, their index, and their places
 *   policy.c    which entry leaves the pool
 *   adapt.c     the policy `auto`
 *   flight.c    the cache's own requests to the layer below
 *   laundry.c   writing out, and flushing
 *   friends.c   who was written out with whom
 *   fetch.c     misses and prefetch
 *
 * An entry is in one place, and each place is a list, oldest first:
 *
 *     pool            eviction area
 *     DIRTY ------->  OUTGOING -> LAUNDRY
 *                                    |
 *     CLEAN <------>  SPENT <--------'          fetch area: FETCHED -> CLEAN, if it is read
 *
 * The policy keeps the eviction area stocked ahead of need, so making room is dropping the oldest
 * SPENT entries. Nothing else is dropped while it holds a write that the layer below lacks.
 */
#pragma once

#include "cache/cache.h"

enum {
    SEGMENT_BYTES = 256 * 1024,
    SEGMENT_BUCKETS = 512,
    SEGMENT_FRIENDS = 1024,
    SEGMENT_BLOCKS = 959,
    BLOCK_DATA_BYTES = 240,
    ENTRY_BLOCKS_MAX = 18,

    BATCH_PAGES = 64,
    MISS_FLIGHTS = 256,
    PREFETCH_FLIGHTS = BATCH_PAGES,
    WRITE_FLIGHTS = 2 * BATCH_PAGES,
    FLIGHT_BUCKETS = 1024,
    HANGAR_BYTES = 1024 * 1024,

    RECENT_MISSES = 8,
};

enum place {
    PLACE_CLEAN,
    PLACE_DIRTY,
    PLACE_OUTGOING,
    PLACE_LAUNDRY,
    PLACE_REFUSED, /* its write-out failed; it goes back to OUTGOING after a pause */
    PLACE_SPENT,
    PLACE_FETCHED,
    PLACES,
};

/* A packed page. It opens its first block, and its bytes follow it along the chain. */
struct entry {
    struct list link;
    struct entry *next; /* in its bucket */
    uint64_t stamp;     /* orders the pool */
    uint32_t page;
    uint16_t size;
    uint8_t place;
    uint8_t epoch : 1; /* tells the writes before the present flush from those after */
    uint8_t stays : 1; /* it is being written for a flush, and goes back to the pool */
};

struct block {
    struct block *next;
    struct entry *owner; /* NULL while it is free */
    union {
        struct list free;
        struct entry entry;
        uint8_t data[BLOCK_DATA_BYTES];
    };
};

/* One page in the ring of those that were written out. */
struct member {
    uint32_t page;
    uint32_t generation : 30; /* it counts only if this is the ring's */
    uint32_t leads : 1;       /* its group starts here */
    uint32_t read : 1;        /* since it was written */
};

/* The unit of resizing. It carries its share of every table. */
struct segment {
    struct entry *buckets[SEGMENT_BUCKETS];
    struct member friends[SEGMENT_FRIENDS];
    uint32_t friend_index[SEGMENT_FRIENDS];
    struct block blocks[SEGMENT_BLOCKS];
    struct block unused;
};

enum flight_kind {
    FLIGHT_MISS,
    FLIGHT_PREFETCH,
    FLIGHT_WRITE,
    FLIGHT_KINDS,
};

/* A page has one at most. */
struct flight {
    struct page_io io;
    struct cache *cache;
    struct flight *next; /* in its bucket, or among the free */
    enum flight_kind kind;
    struct page_io *waiter; /* the request from above for the same page */
    bool stale;             /* the page has been written since it left */
};

/* The first part of any budget. */
struct hangar {
    uint8_t pages[PREFETCH_FLIGHTS + WRITE_FLIGHTS][PAGE_BYTES];
    struct flight flights[MISS_FLIGHTS + PREFETCH_FLIGHTS + WRITE_FLIGHTS];
    struct flight *buckets[FLIGHT_BUCKETS];
    struct flight *free[FLIGHT_KINDS];
};

struct memory {
    uint8_t *base;
    uint64_t limit_bytes;
    bool has_hangar;
    uint32_t segments; /* in use */
    bool retiring;     /* the one after those is being emptied */
    bool retry_retire; /* something has happened that may let that go on */
    uint32_t prepared; /* the segments that cache_prepare() has made ready for */
    uint32_t wanted;
    struct list free;
    uint64_t free_blocks;
};

struct area {
    struct list entries;
    uint64_t count, blocks;
};

enum adapt_phase {
    ADAPT_STEADY,
    ADAPT_SETTLING,
    ADAPT_TRYING,
};

/* Rates are misses in a thousand reads. */
struct adapt {
    enum adapt_phase phase;
    uint64_t reads, misses; /* in the present step of the window */
    unsigned steps[4];      /* the rates of the last ones */
    unsigned step_count;    /* since the phase began */
    unsigned rate;          /* over the window, one step ago */
    unsigned caution;       /* trials that have failed in a row; each doubles the window */
    unsigned baseline;      /* what it had settled at */
};

struct laundry {
    uint8_t epoch;
    uint64_t unclean[2];           /* entries of each epoch that the layer below lacks */
    struct list flushing, flushes; /* waiting for the earlier epoch, and for the next round */
    int error;                     /* of a write-out since the last run */
    uint64_t retry_at_ns;
};

struct friends {
    uint32_t generation, next;
};

struct fetch {
    bool enabled;
    unsigned area_pages;
    uint32_t missed[BATCH_PAGES]; /* in this run */
    unsigned missed_count;
    uint32_t recent[RECENT_MISSES]; /* earlier misses' places in the ring, plus one */
    unsigned next_recent;
};

struct cache {
    struct layer layer;
    struct layer *below;
    const struct cache_codec *codec;
    uint64_t now;
    bool stopped;
    struct list incoming;
    struct list blocked; /* writes that wait for room */
    bool landed;         /* a flight has, since the last run */

    struct memory memory;
    struct area areas[PLACES];
    uint64_t last_stamp;
    enum cache_policy policy, in_force;
    struct adapt adapt;
    unsigned flights[FLIGHT_KINDS];
    struct laundry laundry;
    struct friends friends;
    struct fetch fetch;
    struct cache_stats stats;
};

static inline struct hangar *hangar_of(const struct cache *cache)
{
    return (void *)cache->memory.base;
}

static inline struct segment *segment_at(const struct cache *cache, uint32_t index)
{
    return (struct segment *)(void *)(cache->memory.base + HANGAR_BYTES) + index;
}

static inline uint64_t total_blocks(const struct cache *cache)
{
    return (uint64_t)cache->memory.segments * SEGMENT_BLOCKS;
}

/* Both are NULL for an empty place. */
static inline struct entry *oldest_in(const struct cache *cache, enum place place)
{
    const struct area *area = &cache->areas[place];

    return area->count ? container_of(area->entries.next, struct entry, link) : NULL;
}

static inline struct entry *newest_in(const struct cache *cache, enum place place)
{
    const struct area *area = &cache->areas[place];

    return area->count ? container_of(area->entries.prev, struct entry, link) : NULL;
}

static inline bool entry_is_unclean(const struct entry *entry)
{
    return entry->place == PLACE_DIRTY || entry->place == PLACE_OUTGOING ||
           entry->place == PLACE_LAUNDRY || entry->place == PLACE_REFUSED;
}

/* memory.c */
int memory_init(struct memory *memory, uint64_t limit_bytes);
void memory_destroy(struct memory *memory);
bool memory_is_resizing(const struct cache *cache);
/* Whether memory_step() can do anything now. */
bool memory_has_work(const struct cache *cache);
void memory_step(struct cache *cache);
uint64_t memory_held_bytes(const struct cache *cache);
void memory_free_block(struct cache *cache, struct block *block);

/* entry.c */
struct entry *entry_find(const struct cache *cache, uint32_t page);
/* Drops entries that the layer below has until any page would fit. Returns whether one would. */
bool entry_make_room(struct cache *cache);
/* There must be room, and no entry for the page. Notes the packed size in `io`. */
struct entry *entry_add(struct cache *cache, struct page_io *io, enum place place, uint8_t epoch);
void entry_unpack(const struct cache *cache, const struct entry *entry, struct page_io *io);
/* To the young end of `place`, which may be where it is. */
void entry_move(struct cache *cache, struct entry *entry, enum place place);
void entry_drop(struct cache *cache, struct entry *entry);
/* The index has gained its last segment, or is about to lose it. */
void entries_spread(struct cache *cache);
void entries_gather(struct cache *cache);

/* policy.c */
/* The blocks that are kept out of the pool: free, or in the eviction area. */
uint64_t policy_reserve_blocks(const struct cache *cache);
/* An entry in the pool has been read. */
void policy_touch(struct cache *cache, struct entry *entry);
/* Moves entries to the eviction area until the reserve is there. */
void policy_evict(struct cache *cache);

/* adapt.c */
void adapt_note_read(struct cache *cache, bool missed);

/* flight.c */
void flights_init(struct cache *cache);
struct flight *flight_find(const struct cache *cache, uint32_t page);
bool flight_available(const struct cache *cache, enum flight_kind kind);
/* One must be available. Fill in its data if need be, and launch it. */
struct flight *flight_new(struct cache *cache, enum flight_kind kind, uint32_t page);
void flight_launch(struct flight *flight);

static inline unsigned flights_total(const struct cache *cache)
{
    return cache->flights[FLIGHT_MISS] + cache->flights[FLIGHT_PREFETCH] +
           cache->flights[FLIGHT_WRITE];
}

/* laundry.c */
uint64_t laundry_run(struct cache *cache);
void laundry_landed(struct flight *flight, int error);
/* Whether a flush is waiting for this entry. */
bool laundry_owes(const struct cache *cache, const struct entry *entry);

/* friends.c. Places are positions in the ring. */
void friends_reset(struct cache *cache);
void friends_add(struct cache *cache, uint32_t page, bool leads);
void friends_forget(struct cache *cache, uint32_t page);
/* Returns NULL if the page has no group. */
struct member *friends_find(const struct cache *cache, uint32_t page, uint32_t *place);
/* Steps `*place` to the next friend on one side. Returns NULL at the end of the group. */
struct member *friends_step(const struct cache *cache, uint32_t *place, bool forward);

/* fetch.c */
void fetch_miss(struct cache *cache, struct page_io *io);
/* Prefetches for this run's misses. */
void fetch_run(struct cache *cache);
void fetch_landed(struct flight *flight, int error);
/* Whether a prefetched page was read, or went unread. */
void fetch_judge(struct cache *cache, bool used);
unsigned fetch_depth(const struct cache *cache);
