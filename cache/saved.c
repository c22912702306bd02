#include "cache/saved.h"

#include <assert.h>

static_assert(sizeof(struct saved_cache) <= CACHE_SAVED_BYTES, "it fits");
static_assert(SEGMENT_BLOCKS <= 64 * SEGMENT_SEALED_WORDS, "each block has a bit");

void saved_update(struct cache *cache)
{
    const struct memory *memory = &cache->memory;
    struct saved_settings settings = {
        .wanted = memory->wanted,
        .extent = (uint32_t)max_u64(memory->segments + memory->retiring, memory->wanted),
        .policy = (uint8_t)cache->policy,
        .prefetch = cache->fetch.enabled,
    };

    if (cache->saved && !cache_is_barred(cache))
        checkpoint_save(&cache->saved->settings, &settings, SAVED_CACHE_LABEL);
}

uint64_t saved_checksum(const struct cache *cache, const struct entry *entry, const uint8_t *packed)
{
    uint64_t offset = offset_of_block(cache, container_of(entry, struct block, entry));
    uint64_t label = entry->page;

    for (unsigned left = blocks_of(entry); left > 0; left--) {
        label = label * UINT64_C(0xbf58476d1ce4e5b9) + offset;
        offset = block_at(cache, offset)->next;
    }
    return checksum(packed, entry->size, label);
}

/* Flips the entry's bit, which is what makes it count or cease to. */
static void flip(struct cache *cache, const struct entry *entry, uint64_t change)
{
    const struct block *block = container_of(entry, struct block, entry);
    struct segment *segment = segment_at(
        cache, (uint32_t)((offset_of_block(cache, block) - IO_TABLE_BYTES) / SEGMENT_BYTES));
    size_t index = (size_t)(block - segment->blocks);

    tally_begin(&cache->saved->tally, change);
    segment->sealed[index / 64] ^= UINT64_C(1) << index % 64;
    tally_end(&cache->saved->tally);
}

void saved_seal(struct cache *cache, struct entry *entry, const uint8_t *packed)
{
    if (!cache->saved)
        return;
    entry->seal = saved_checksum(cache, entry, packed);
    flip(cache, entry, entry->seal);
}

void saved_unseal(struct cache *cache, const struct entry *entry)
{
    if (cache->saved)
        flip(cache, entry, -entry->seal);
}
