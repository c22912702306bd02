/*
 * A compressed write-back cache with prefetch, as one layer over another. It does no I/O and reads
 * no clock, so a trace can be replayed through it. Everything that it keeps is inside its budget.
 * With a budget of 0 it passes requests straight down. The internals are in cache/state.h.
 */
#pragma once

#include "base/checkpoint.h"
#include "base/layer.h"

#define CACHE_MIN_BYTES      (1280 * KIB) /* that works */
#define CACHE_SIZE_MIN_BYTES (2 * MIB)    /* that is worth offering to a user */
#define CACHE_SAVED_BYTES    256

enum cache_policy {
    POLICY_AUTO,
    POLICY_LRU,
    POLICY_MRU,
    POLICY_FIFO,
    POLICY_CLEAN_FIRST,
    POLICY_WEIGHTED,
    CACHE_POLICIES,
};

/* Indexed by policy, and ended by NULL. */
extern const char *const cache_policy_names[];

/* How pages are packed. A replay has sizes but no contents, and brings its own. */
struct cache_codec {
    /* Returns the packed size, from 1 to PAGE_BYTES. */
    size_t (*pack)(const uint8_t page[PAGE_BYTES], uint8_t packed[PAGE_BYTES]);
    void (*unpack)(const uint8_t *packed, size_t size, uint8_t page[PAGE_BYTES]);
};

extern const struct cache_codec cache_lz4;

/* Counts of pages, but for `batches`. A read is one of the first three. */
struct cache_stats {
    uint64_t hits;
    uint64_t late_hits; /* it waited for a prefetch that was already under way */
    uint64_t misses;
    uint64_t prefetched, prefetch_used, prefetch_wasted;
    uint64_t writes, written_out, batches;
};

struct cache_status {
    uint64_t budget_bytes; /* the memory that it has now */
    uint64_t limit_bytes;  /* the most that a budget may be */
    uint64_t used_bytes;   /* by pages, with their headers */
    uint64_t pages, dirty_pages;
    enum cache_policy policy, policy_in_force; /* they differ under `auto` */
    bool prefetch;
    unsigned
        prefetch_depth; /* neighbours fetched on each side of a miss; 0 when it has turned off */
    bool resizing;
    struct cache_stats stats;
};

struct cache;

/* Reserves addresses, but no memory, for budgets up to `limit_bytes`. NULL if that fails. */
struct cache *cache_new(struct layer *below, const struct cache_codec *codec, uint64_t limit_bytes);
/* The layer below must complete nothing afterwards. Takes NULL. */
void cache_free(struct cache *cache);

/*
 * Has a new cache keep its settings in `saved`, of CACHE_SAVED_BYTES, and its pages in `memory`,
 * which is a shared PROT_NONE mapping of its limit, or NULL for private memory. It touches them
 * only while the tenure holds, and not before one of the next two calls.
 */
void cache_share(struct cache *cache, void *saved, void *memory, const struct tenure *tenure);
/* Of the first process. Harmless on a cache that shares nothing. */
void cache_begin(struct cache *cache);
/*
 * Of a successor: takes the settings and the dirty pages, and writes those out as a flush would.
 * Returns 0, -ENOMEM, or -EBADMSG with `*why`.
 */
int cache_resume(struct cache *cache, const char **why);

struct layer *cache_layer(struct cache *cache);

/*
 * The first step of a resize: gets the memory for a budget of 0, or of CACHE_MIN_BYTES to the
 * limit, and locks it if `lock`. It can be slow, and may run on another thread while paging goes
 * on. No other resize may be under way. Returns 0, or a negative errno with nothing changed.
 */
int cache_prepare(struct cache *cache, uint64_t budget_bytes, bool lock);

/* The second step. The runs that follow carry it out a little at a time, until `resizing` ends. */
void cache_resize(struct cache *cache);

/*
 * In a successor that waits: makes that much of the shared memory accessible, locks it if `lock`,
 * and lets go of the rest. It writes nothing. It can be slow and may run on another thread, but
 * must have returned before the takeover. Returns 0 or a negative errno.
 *
 * After the takeover the cache may be `resizing` for a while, towards the budget last asked for.
 */
int cache_follow(struct cache *cache, uint64_t budget_bytes, bool lock);

void cache_set_policy(struct cache *cache, enum cache_policy policy);
void cache_set_prefetch(struct cache *cache, bool prefetch);

/* Serves what has been submitted. Returns when to run again, if nothing else happens first. */
uint64_t cache_run(struct cache *cache, uint64_t now);

/* Whether a run is due at once. The layer below can cause that by completing something. */
bool cache_has_work(const struct cache *cache);

/* The layer below is failing everything for good: from now on, pass it every request. */
void cache_stop(struct cache *cache);

/* About what the pages that the layer below lacks take, packed. */
uint64_t cache_dirty_bytes(const struct cache *cache);

struct cache_status cache_status(const struct cache *cache);
