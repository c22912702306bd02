#include "cache/entry.h"

#include "cache/saved.h"

#include <assert.h>
#include <string.h>

static_assert(sizeof(struct entry) + PAGE_BYTES <= (size_t)ENTRY_BLOCKS_MAX * BLOCK_DATA_BYTES,
              "any page fits");

/* A segment that is retiring keeps its buckets to the last. */
static uint32_t index_segments(const struct cache *cache)
{
    return cache->memory.segments + cache->memory.retiring;
}

static struct entry **bucket_among(const struct cache *cache, uint32_t segments, uint32_t page)
{
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t mixed = page * golden_ratio;
    uint32_t hash = (uint32_t)((mixed ^ mixed >> 32) * golden_ratio >> 32);
    uint32_t index = (uint32_t)linear_hash_bucket(hash / SEGMENT_BUCKETS, segments);

    return &segment_at(cache, index)->buckets[hash % SEGMENT_BUCKETS];
}

/* The link that points to the page's entry, or the null link at the end of its chain. */
static struct entry **link_to(const struct cache *cache, uint32_t page)
{
    struct entry **link = bucket_among(cache, index_segments(cache), page);

    while (*link && (*link)->page != page)
        link = &(*link)->next;
    return link;
}

static void chain(struct cache *cache, uint32_t segments, struct entry *entry)
{
    struct entry **bucket = bucket_among(cache, segments, entry->page);

    entry->next = *bucket;
    *bucket = entry;
}

static void rehash(struct cache *cache, struct segment *segment, uint32_t segments)
{
    for (unsigned i = 0; i < SEGMENT_BUCKETS; i++) {
        struct entry *entry = segment->buckets[i];

        segment->buckets[i] = NULL;
        while (entry) {
            struct entry *next = entry->next;

            chain(cache, segments, entry);
            entry = next;
        }
    }
}

void entries_spread(struct cache *cache)
{
    uint32_t before = index_segments(cache) - 1;

    if (before > 0)
        rehash(cache, segment_at(cache, (uint32_t)linear_hash_next_split(before)), before + 1);
}

void entries_gather(struct cache *cache)
{
    uint32_t after = index_segments(cache) - 1;

    if (after > 0)
        rehash(cache, segment_at(cache, after), after);
}

struct entry *entry_find(const struct cache *cache, uint32_t page)
{
    return index_segments(cache) ? *link_to(cache, page) : NULL;
}

static void enter(struct cache *cache, struct entry *entry, enum place place)
{
    struct area *area = &cache->areas[place];

    entry->place = (uint8_t)place;
    entry->stamp = ++cache->last_stamp;
    list_append(&area->entries, &entry->link);
    area->count++;
    area->blocks += blocks_of(entry);
    cache->writeback.unclean[entry->epoch] += entry_is_unclean(entry);
}

static void leave(struct cache *cache, struct entry *entry)
{
    struct area *area = &cache->areas[entry->place];

    list_remove(&entry->link);
    area->count--;
    area->blocks -= blocks_of(entry);
    cache->writeback.unclean[entry->epoch] -= entry_is_unclean(entry);
}

void entry_move(struct cache *cache, struct entry *entry, enum place place)
{
    bool was_unclean = entry_is_unclean(entry);

    leave(cache, entry);
    enter(cache, entry, place);
    if (was_unclean && !entry_is_unclean(entry))
        saved_unseal(cache, entry);
}

void entry_insert(struct cache *cache, struct entry *entry, enum place place)
{
    chain(cache, index_segments(cache), entry);
    enter(cache, entry, place);
}

void entry_free_block(struct cache *cache, struct block *block)
{
    struct memory *memory = &cache->memory;

    block->owner = NULL;
    if ((void *)block >= (void *)segment_at(cache, memory->segments)) {
        memory->retry_retire = true;
        return;
    }
    list_prepend(&memory->free, &block->free);
    memory->free_blocks++;
}

void entry_drop(struct cache *cache, struct entry *entry)
{
    struct block *chain_of[ENTRY_BLOCKS_MAX];
    struct entry **link = link_to(cache, entry->page);
    unsigned count = 0;

    if (entry_is_unclean(entry))
        saved_unseal(cache, entry);
    leave(cache, entry);
    /* Its replacement may come first. */
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    for (struct block *block = container_of(entry, struct block, entry); count < blocks_of(entry);
         block = block_at(cache, block->next))
        chain_of[count++] = block;
    /* Last first, so that the next entry gets them in the same order, which is mostly that of
     * memory. */
    while (count > 0)
        entry_free_block(cache, chain_of[--count]);
}

/* A flush or a failure keeps the eviction area from turning over, so the pool must give way. */
static struct entry *next_to_drop(const struct cache *cache)
{
    bool clogged = cache->writeback.unclean[!cache->writeback.epoch] > 0 ||
                   cache->areas[PLACE_REFUSED].count > 0;
    struct entry *spent = oldest_in(cache, PLACE_SPENT);

    return spent || !clogged ? spent : oldest_in(cache, PLACE_CLEAN);
}

bool entry_make_room(struct cache *cache)
{
    for (struct entry *entry;
         cache->memory.free_blocks < ENTRY_BLOCKS_MAX && (entry = next_to_drop(cache));)
        entry_drop(cache, entry);
    return cache->memory.free_blocks >= ENTRY_BLOCKS_MAX;
}

static struct block *take_block(struct cache *cache)
{
    struct block *block = container_of(list_pop(&cache->memory.free), struct block, free);

    cache->memory.free_blocks--;
    block->next = 0;
    return block;
}

struct entry *entry_add(struct cache *cache, struct page_io *io, enum place place, uint8_t epoch)
{
    uint8_t packed[PAGE_BYTES];
    size_t size = cache->codec->pack(io->data, packed);
    struct block *block = take_block(cache);
    struct entry *entry = &block->entry;

    *entry = (struct entry){.page = io->page, .size = (uint16_t)size, .epoch = epoch & 1U};
    for (size_t done = 0, at = sizeof(*entry);; at = 0) {
        size_t part = min_u64(size - done, BLOCK_DATA_BYTES - at);

        block->owner = entry;
        memcpy(block->data + at, packed + done, part);
        done += part;
        if (done == size)
            break;
        block->next = offset_of_block(cache, take_block(cache));
        block = block_at(cache, block->next);
    }
    entry_insert(cache, entry, place);
    if (entry_is_unclean(entry))
        saved_seal(cache, entry, packed);
    io->packed_bytes = entry->size;
    return entry;
}

void entry_read_packed(const struct cache *cache, const struct entry *entry,
                       uint8_t packed[PAGE_BYTES])
{
    const struct block *block = container_of(entry, struct block, entry);

    for (size_t done = 0, at = sizeof(*entry);; block = block_at(cache, block->next), at = 0) {
        size_t part = min_u64(entry->size - done, BLOCK_DATA_BYTES - at);

        memcpy(packed + done, block->data + at, part);
        done += part;
        if (done == entry->size)
            return;
    }
}

void entry_unpack(const struct cache *cache, const struct entry *entry, struct page_io *io)
{
    uint8_t packed[PAGE_BYTES];

    entry_read_packed(cache, entry, packed);
    cache->codec->unpack(packed, entry->size, io->data);
    io->packed_bytes = entry->size;
}
