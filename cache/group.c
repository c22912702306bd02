#include "cache/group.h"

static uint32_t ring_size(const struct cache *cache)
{
    return cache->memory.segments * SEGMENT_MEMBERS;
}

static struct group_member *member_at(const struct cache *cache, uint32_t place)
{
    return &segment_at(cache, place / SEGMENT_MEMBERS)->members[place % SEGMENT_MEMBERS];
}

static uint32_t *slot_of(const struct cache *cache, uint32_t page)
{
    uint32_t slot = page % ring_size(cache);

    return &segment_at(cache, slot / SEGMENT_MEMBERS)->member_index[slot % SEGMENT_MEMBERS];
}

static struct group_member *live_at(const struct cache *cache, uint32_t place)
{
    struct group_member *member = place < ring_size(cache) ? member_at(cache, place) : NULL;

    return member && member->generation == cache->groups.generation ? member : NULL;
}

void groups_reset(struct cache *cache)
{
    cache->groups.generation++;
    cache->groups.next = 0;
}

struct group_member *group_find(const struct cache *cache, uint32_t page, uint32_t *place)
{
    if (ring_size(cache) == 0)
        return NULL;
    *place = *slot_of(cache, page);

    struct group_member *member = live_at(cache, *place);

    return member && member->page == page ? member : NULL;
}

void group_forget(struct cache *cache, uint32_t page)
{
    uint32_t place;
    struct group_member *member = group_find(cache, page, &place);

    if (member)
        member->generation = 0;
}

void group_add(struct cache *cache, uint32_t page, bool leads)
{
    if (ring_size(cache) == 0)
        return;

    uint32_t *slot = slot_of(cache, page);
    struct group_member *displaced = live_at(cache, *slot);

    /* A member that the index could not find could not be forgotten. */
    if (displaced && slot_of(cache, displaced->page) == slot)
        displaced->generation = 0;
    *slot = cache->groups.next;
    cache->groups.next = (*slot + 1) % ring_size(cache);
    *member_at(cache, *slot) = (struct group_member){
        .page = page, .generation = cache->groups.generation & 0x3fffffff, .leads = leads};
}

struct group_member *group_step(const struct cache *cache, uint32_t *place, bool forward)
{
    uint32_t size = ring_size(cache);
    uint32_t next = (*place + (forward ? 1 : size - 1)) % size;
    uint32_t later = forward ? next : *place;

    if (later == cache->groups.next || member_at(cache, later)->leads)
        return NULL;
    *place = next;
    return live_at(cache, next);
}
