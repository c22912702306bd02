#include "cache/policy.h"

#include "cache/entry.h"
#include "cache/saved.h"

enum {
    RESERVE_BLOCKS_MAX = 2 * BATCH_PAGES * 12, /* two batches of pages that compress a little */
    WEIGHTED_PART = 4,                         /* of the pool: how far behind a clean page may be */
};

struct policy {
    bool renews; /* a read makes an entry the newest */
    /* Called only when the pool has both clean and dirty entries, to choose between them. */
    struct entry *(*choose)(const struct cache *cache, struct entry *clean, struct entry *dirty);
    struct entry *(*end)(const struct cache *cache, enum place place);
};

static struct entry *older(const struct cache *cache, struct entry *clean, struct entry *dirty)
{
    (void)cache;
    return clean->stamp < dirty->stamp ? clean : dirty;
}

static struct entry *newer(const struct cache *cache, struct entry *clean, struct entry *dirty)
{
    return older(cache, clean, dirty) == clean ? dirty : clean;
}

static struct entry *clean_one(const struct cache *cache, struct entry *clean, struct entry *dirty)
{
    (void)cache, (void)dirty;
    return clean;
}

static struct entry *clean_if_near(const struct cache *cache, struct entry *clean,
                                   struct entry *dirty)
{
    return clean->stamp <= dirty->stamp + (cache->last_stamp - dirty->stamp) / WEIGHTED_PART
               ? clean
               : dirty;
}

/* `auto` has no row: it puts one of the others in force. */
static const struct policy policies[CACHE_POLICIES] = {
    [POLICY_LRU] = {true, older, oldest_in},
    [POLICY_MRU] = {true, newer, newest_in},
    [POLICY_FIFO] = {false, older, oldest_in},
    [POLICY_CLEAN_FIRST] = {false, clean_one, oldest_in},
    [POLICY_WEIGHTED] = {false, clean_if_near, oldest_in},
};

const char *const cache_policy_names[] = {
    [POLICY_AUTO] = "auto",
    [POLICY_LRU] = "lru",
    [POLICY_MRU] = "mru",
    [POLICY_FIFO] = "fifo",
    [POLICY_CLEAN_FIRST] = "clean-first",
    [POLICY_WEIGHTED] = "weighted",
    [CACHE_POLICIES] = NULL,
};

void cache_set_policy(struct cache *cache, enum cache_policy policy)
{
    cache->policy = policy;
    cache->in_force = policy == POLICY_AUTO ? POLICY_LRU : policy;
    cache->adapt = (struct adapt){0};
    saved_update(cache);
}

uint64_t policy_reserve_blocks(const struct cache *cache)
{
    return min_u64(total_blocks(cache) / 4, RESERVE_BLOCKS_MAX);
}

void policy_note_read(struct cache *cache, bool pool_missed)
{
    uint64_t pool_pages = cache->areas[PLACE_CLEAN].count + cache->areas[PLACE_DIRTY].count;

    if (cache->policy == POLICY_AUTO && adapt_note_read(&cache->adapt, pool_missed, pool_pages))
        cache->in_force = cache->in_force == POLICY_LRU ? POLICY_MRU : POLICY_LRU;
}

void policy_touch(struct cache *cache, struct entry *entry)
{
    /* What a flush is waiting for stays at the front of the dirty list. */
    if (policies[cache->in_force].renews && !entry_is_owed(cache, entry))
        entry_move(cache, entry, entry->place);
}

static struct entry *choose_victim(const struct cache *cache)
{
    const struct policy *policy = &policies[cache->in_force];
    struct entry *clean = policy->end(cache, PLACE_CLEAN), *dirty = policy->end(cache, PLACE_DIRTY);

    if (clean && dirty)
        return policy->choose(cache, clean, dirty);
    return clean ? clean : dirty;
}

void policy_evict(struct cache *cache)
{
    const struct area *areas = cache->areas;
    uint64_t room = total_blocks(cache) - policy_reserve_blocks(cache);

    while (areas[PLACE_CLEAN].blocks + areas[PLACE_DIRTY].blocks + areas[PLACE_FETCHED].blocks >
           room) {
        struct entry *victim = choose_victim(cache);

        if (victim)
            entry_move(cache, victim, victim->place == PLACE_DIRTY ? PLACE_OUTGOING : PLACE_SPENT);
        else
            entry_move(cache, oldest_in(cache, PLACE_FETCHED), PLACE_SPENT);
    }
}
