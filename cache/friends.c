/*
 * Who was written out with whom: a ring of pages in the order of writing, cut into groups, and an
 * index from page to place. A page that leaves makes a hole, which splits its group. The ring is
 * only advice, so it may forget: when it wraps, when two pages share an index slot, and on a
 * resize.
 */
#include "cache/state.h"

static uint32_t ring_size(const struct cache *cache)
{
    return cache->memory.segments * SEGMENT_FRIENDS;
}

static struct member *member_at(const struct cache *cache, uint32_t place)
{
    return &segment_at(cache, place / SEGMENT_FRIENDS)->friends[place % SEGMENT_FRIENDS];
}

static uint32_t *slot_of(const struct cache *cache, uint32_t page)
{
    uint32_t slot = page % ring_size(cache);

    return &segment_at(cache, slot / SEGMENT_FRIENDS)->friend_index[slot % SEGMENT_FRIENDS];
}

static struct member *live_at(const struct cache *cache, uint32_t place)
{
    struct member *member = place < ring_size(cache) ? member_at(cache, place) : NULL;

    return member && member->generation == cache->friends.generation ? member : NULL;
}

void friends_reset(struct cache *cache)
{
    cache->friends.generation++;
    cache->friends.next = 0;
}

struct member *friends_find(const struct cache *cache, uint32_t page, uint32_t *place)
{
    if (ring_size(cache) == 0)
        return NULL;
    *place = *slot_of(cache, page);

    struct member *member = live_at(cache, *place);

    return member && member->page == page ? member : NULL;
}

void friends_forget(struct cache *cache, uint32_t page)
{
    uint32_t place;
    struct member *member = friends_find(cache, page, &place);

    if (member)
        member->generation = 0;
}

void friends_add(struct cache *cache, uint32_t page, bool leads)
{
    if (ring_size(cache) == 0)
        return;

    uint32_t *slot = slot_of(cache, page);
    struct member *displaced = live_at(cache, *slot);

    /* A friend that the index could not find could not be forgotten. */
    if (displaced && slot_of(cache, displaced->page) == slot)
        displaced->generation = 0;
    *slot = cache->friends.next;
    cache->friends.next = (*slot + 1) % ring_size(cache);
    *member_at(cache, *slot) = (struct member){
        .page = page, .generation = cache->friends.generation & 0x3fffffff, .leads = leads};
}

struct member *friends_step(const struct cache *cache, uint32_t *place, bool forward)
{
    uint32_t size = ring_size(cache);
    uint32_t next = (*place + (forward ? 1 : size - 1)) % size;
    uint32_t later = forward ? next : *place;

    if (later == cache->friends.next || member_at(cache, later)->leads)
        return NULL;
    *place = next;
    return live_at(cache, next);
}
