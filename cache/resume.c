/*
 * Taking over a predecessor's cache. Only its sealed entries are kept, and everything else is built
 * again around them. Nothing that a further successor reads is changed until all are verified.
 */
#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/group.h"
#include "cache/memory.h"
#include "cache/saved.h"

#include <errno.h>

void cache_share(struct cache *cache, void *saved, void *memory, const struct tenure *tenure)
{
    cache->saved = saved;
    cache->tenure = tenure;
    if (memory)
        memory_share(&cache->memory, memory);
}

void cache_begin(struct cache *cache)
{
    if (cache->saved)
        tally_set(&cache->saved->tally, SAVED_CLEAN_SUM);
    saved_update(cache);
}

/* The first block from `index` on that opens a sealed entry, or SEGMENT_BLOCKS. */
static unsigned next_sealed(const struct segment *segment, unsigned index)
{
    for (; index < SEGMENT_BLOCKS; index = (index / 64 + 1) * 64) {
        uint64_t bits = segment->sealed[index / 64] >> index % 64;

        if (bits)
            return (unsigned)min_u64(index + (unsigned)__builtin_ctzll(bits), SEGMENT_BLOCKS);
    }
    return SEGMENT_BLOCKS;
}

static bool is_block(uint64_t offset, uint32_t extent)
{
    uint64_t within = (offset - IO_TABLE_BYTES) % SEGMENT_BYTES;

    return offset >= IO_TABLE_BYTES && (offset - IO_TABLE_BYTES) / SEGMENT_BYTES < extent &&
           within >= offsetof(struct segment, blocks) &&
           within < offsetof(struct segment, sealed) && within % sizeof(struct block) == 0;
}

/* What the sealed entries add up to. */
struct survey {
    uint32_t extent;
    uint64_t sum;
    uint64_t last_offset; /* of any of their blocks, or 0 */
};

static bool verify(const struct cache *cache, const struct block *block, struct survey *survey)
{
    const struct entry *entry = &block->entry;
    uint8_t packed[PAGE_BYTES];

    if (entry->size == 0 || entry->size > PAGE_BYTES)
        return false;
    for (unsigned left = blocks_of(entry);; block = block_at(cache, block->next)) {
        survey->last_offset = max_u64(survey->last_offset, offset_of_block(cache, block));
        if (--left == 0)
            break;
        if (!is_block(block->next, survey->extent))
            return false;
    }
    entry_read_packed(cache, entry, packed);
    survey->sum += entry->seal;
    return entry->seal == saved_checksum(cache, entry, packed);
}

static bool verify_all(const struct cache *cache, struct survey *survey)
{
    for (uint32_t i = 0; i < survey->extent; i++) {
        const struct segment *segment = segment_at(cache, i);

        for (unsigned at = 0; (at = next_sealed(segment, at)) < SEGMENT_BLOCKS; at++)
            if (!verify(cache, &segment->blocks[at], survey))
                return false;
    }
    return tally_allows(&cache->saved->tally, survey->sum);
}

static void recover(struct cache *cache, struct block *block)
{
    struct entry *entry = &block->entry;

    /* A write was replacing one with the other, and was not answered, so either will do. */
    if (entry_find(cache, entry->page)) {
        saved_unseal(cache, entry);
        return;
    }
    for (unsigned left = blocks_of(entry); left > 0; left--) {
        block->owner = entry;
        if (left > 1)
            block = block_at(cache, block->next);
    }
    entry->epoch = !cache->writeback.epoch;
    entry_insert(cache, entry, PLACE_DIRTY);
}

static void rebuild(struct cache *cache)
{
    uint32_t segments = cache->memory.segments;

    for (uint32_t i = 0; i < segments; i++) {
        memory_clear_tables(segment_at(cache, i));
        for (unsigned at = 0; at < SEGMENT_BLOCKS; at++)
            segment_at(cache, i)->blocks[at].owner = NULL;
    }
    for (uint32_t i = 0; i < segments; i++) {
        struct segment *segment = segment_at(cache, i);

        for (unsigned at = 0; (at = next_sealed(segment, at)) < SEGMENT_BLOCKS; at++)
            recover(cache, &segment->blocks[at]);
    }
    for (uint32_t i = segments; i-- > 0;)
        for (unsigned at = SEGMENT_BLOCKS; at-- > 0;)
            if (!segment_at(cache, i)->blocks[at].owner)
                entry_free_block(cache, &segment_at(cache, i)->blocks[at]);
    groups_reset(cache);
}

/* The segments beyond the last dirty page are left for later runs to adopt, as in a resize. */
static void take_segments(struct cache *cache, const struct saved_settings *settings,
                          const struct survey *survey)
{
    struct memory *memory = &cache->memory;

    if (survey->last_offset)
        memory->segments = (uint32_t)((survey->last_offset - IO_TABLE_BYTES) / SEGMENT_BYTES) + 1;
    memory->wanted = memory->prepared = settings->wanted;
    memory->has_io_table = settings->extent > 0;
    if (memory->has_io_table)
        backing_init(cache);
    rebuild(cache);
    memory_release_segments(cache, (uint32_t)max_u64(memory->segments, memory->wanted),
                            settings->extent);
}

int cache_resume(struct cache *cache, const char **why)
{
    struct saved_cache *saved = cache->saved;
    struct saved_settings settings;

    if (!checkpoint_load(&saved->settings, &settings, SAVED_CACHE_LABEL)) {
        *why = "the cache's settings are damaged";
        return -EBADMSG;
    }
    struct survey survey = {.extent = settings.extent, .sum = SAVED_CLEAN_SUM};
    int error = memory_take_over(&cache->memory, settings.extent);

    if (error)
        return error;
    if (!verify_all(cache, &survey)) {
        *why = "the cache's dirty pages are damaged";
        return -EBADMSG;
    }
    tally_set(&saved->tally, survey.sum);
    take_segments(cache, &settings, &survey);
    cache->fetch.enabled = settings.prefetch;
    cache_set_policy(cache, settings.policy);
    return 0;
}
