/*
 * Entries. A packed page is a chain of equal blocks, so the budget cannot fragment. The index is a
 * hash table that gains and loses one segment's buckets at a time (linear hashing).
 */
#pragma once

#include "cache/state.h"

struct entry *entry_find(const struct cache *cache, uint32_t page);
/* Drops entries that the layer below has until any page would fit. Returns whether one would. */
bool entry_make_room(struct cache *cache);
/* There must be room. Any older entry must be dropped next. Notes the packed size in `io`. */
struct entry *entry_add(struct cache *cache, struct page_io *io, enum place place, uint8_t epoch);
/* Puts an entry whose blocks it already owns into the index and `place`. */
void entry_insert(struct cache *cache, struct entry *entry, enum place place);
void entry_read_packed(const struct cache *cache, const struct entry *entry,
                       uint8_t packed[PAGE_BYTES]);
void entry_unpack(const struct cache *cache, const struct entry *entry, struct page_io *io);
/* To the young end of `place`, which may be where it is. */
void entry_move(struct cache *cache, struct entry *entry, enum place place);
void entry_drop(struct cache *cache, struct entry *entry);
/* Gives a block to the free list, unless its segment is retiring. */
void entry_free_block(struct cache *cache, struct block *block);
/* The index has gained its last segment, or is about to lose it. */
void entries_spread(struct cache *cache);
void entries_gather(struct cache *cache);

static inline bool entry_is_unclean(const struct entry *entry)
{
    return entry->place == PLACE_DIRTY || entry->place == PLACE_OUTGOING ||
           entry->place == PLACE_WRITEBACK || entry->place == PLACE_REFUSED;
}

/* Whether a flush is waiting for this entry. */
static inline bool entry_is_owed(const struct cache *cache, const struct entry *entry)
{
    return entry_is_unclean(entry) && entry->epoch != cache->writeback.epoch;
}
