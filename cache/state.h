/*
 * The cache's state. Each file calls only those below it:
 *
 *   cache.c      the layer: what each request does
 *   resume.c     taking over a predecessor's dirty pages
 *   memory.c     the budget: segments, and resizing
 *   fetch.c      misses and prefetch
 *   writeback.c  writing out, and flushing
 *   policy.c     which entry leaves the pool
 *   adapt.c      when the policy `auto` switches
 *   group.c      which pages were written out together
 *   backing.c    the cache's own requests to the layer below
 *   entry.c      pages in blocks, their index, and their places
 *   saved.c      what a successor needs
 *
 * An entry is in one place, and each place is a list, oldest first:
 *
 *     pool            eviction area
 *     DIRTY ------->  OUTGOING -> WRITEBACK
 *                                    |
 *     CLEAN <------>  SPENT <--------'          fetch area: FETCHED -> CLEAN, if it is read
 *
 * The policy keeps the eviction area stocked ahead of need, so making room is dropping the oldest
 * SPENT entries. Nothing else is dropped while it holds a write that the layer below lacks.
 */
#pragma once

#include "cache/adapt.h"
#include "cache/cache.h"

enum {
    SEGMENT_BYTES = 256 * 1024,
    SEGMENT_BUCKETS = 512,
    SEGMENT_MEMBERS = 1024,
    SEGMENT_BLOCKS = 959,
    SEGMENT_SEALED_WORDS = 32,
    BLOCK_DATA_BYTES = 240,
    ENTRY_BLOCKS_MAX = 18,

    BATCH_PAGES = 64,
    MISS_IOS = 256,
    PREFETCH_IOS = BATCH_PAGES,
    WRITE_IOS = 2 * BATCH_PAGES,
    BACKING_BUCKETS = 1024,
    IO_TABLE_BYTES = 1024 * 1024,

    RECENT_MISSES = 8,
};

enum place {
    PLACE_CLEAN,
    PLACE_DIRTY,
    PLACE_OUTGOING,
    PLACE_WRITEBACK,
    PLACE_REFUSED, /* its write-out failed; it goes back to OUTGOING after a pause */
    PLACE_SPENT,
    PLACE_FETCHED,
    PLACES,
};

/* A packed page. It opens its first block, and its bytes follow it along the chain. */
struct entry {
    uint64_t seal; /* its checksum, while it is unclean in a cache that is shared */
    uint32_t page;
    uint16_t size;
    uint8_t place;
    uint8_t epoch : 1; /* tells the writes before the present flush from those after */
    uint8_t stays : 1; /* it is being written for a flush, and goes back to the pool */
    struct list link;
    struct entry *next; /* in its bucket */
    uint64_t stamp;     /* orders the pool */
};

struct block {
    uint64_t next;       /* in the chain, as an offset into the memory */
    struct entry *owner; /* NULL while it is free */
    union {
        struct list free;
        struct entry entry;
        uint8_t data[BLOCK_DATA_BYTES];
    };
};

/* One page in the ring of those that were written out. */
struct group_member {
    uint32_t page;
    uint32_t generation : 30; /* it counts only if this is the ring's */
    uint32_t leads : 1;       /* its group starts here */
    uint32_t read : 1;        /* since it was written */
};

/* The unit of resizing. It carries its share of every table. */
struct segment {
    struct entry *buckets[SEGMENT_BUCKETS];
    struct group_member members[SEGMENT_MEMBERS];
    uint32_t member_index[SEGMENT_MEMBERS];
    struct block blocks[SEGMENT_BLOCKS];
    uint64_t sealed[SEGMENT_SEALED_WORDS]; /* a bit for each block that opens a sealed entry */
};

enum backing_kind {
    BACKING_MISS,
    BACKING_PREFETCH,
    BACKING_WRITE,
    BACKING_KINDS,
};

/* A request to the layer below. A page has one at most. */
struct backing_io {
    struct page_io io;
    struct cache *cache;
    struct backing_io *next; /* in its bucket, or among the free */
    enum backing_kind kind;
    void (*done)(struct backing_io *backing, int error); /* not called if it is stale */

    struct page_io *waiter; /* the request from above for the same page */
    bool stale;             /* the page has been written since it left */
};

/* The backing I/Os and their buffers: the first part of any budget. */
struct io_table {
    uint8_t pages[PREFETCH_IOS + WRITE_IOS][PAGE_BYTES];
    struct backing_io ios[MISS_IOS + PREFETCH_IOS + WRITE_IOS];
    struct backing_io *buckets[BACKING_BUCKETS];
    struct backing_io *free[BACKING_KINDS];
};

struct memory {
    uint8_t *base;
    uint64_t limit_bytes;
    bool shared;         /* `base` is the caller's mapping of a file */
    bool follows_locked; /* these two are as cache_follow() left it */
    uint64_t followed_bytes;
    bool has_io_table;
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

struct writeback {
    uint8_t epoch;
    uint64_t unclean[2];           /* entries of each epoch that the layer below lacks */
    struct list flushing, flushes; /* waiting for the earlier epoch, and for the next round */
    int error;                     /* of a write-out since the last run */
    uint64_t retry_at_ns;
};

struct groups {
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
    bool completed;      /* a backing I/O has, since the last run */

    struct saved_cache *saved; /* these two are NULL unless it is shared */
    const struct tenure *tenure;

    struct memory memory;
    struct area areas[PLACES];
    uint64_t last_stamp;
    enum cache_policy policy, in_force;
    struct adapt adapt;
    unsigned in_flight[BACKING_KINDS];
    struct writeback writeback;
    struct groups groups;
    struct fetch fetch;
    struct cache_stats stats;
};

static inline struct io_table *io_table_of(const struct cache *cache)
{
    return (void *)cache->memory.base;
}

static inline struct segment *segment_at(const struct cache *cache, uint32_t index)
{
    return (struct segment *)(void *)(cache->memory.base + IO_TABLE_BYTES) + index;
}

static inline struct block *block_at(const struct cache *cache, uint64_t offset)
{
    return (void *)(cache->memory.base + offset);
}

static inline uint64_t offset_of_block(const struct cache *cache, const struct block *block)
{
    return (uint64_t)((const uint8_t *)block - cache->memory.base);
}

static inline unsigned blocks_of(const struct entry *entry)
{
    return (unsigned)(sizeof(*entry) + entry->size + BLOCK_DATA_BYTES - 1) / BLOCK_DATA_BYTES;
}

/* Whether its memory is another process's. */
static inline bool cache_is_barred(const struct cache *cache)
{
    return cache->tenure && !tenure_holds(cache->tenure);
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
