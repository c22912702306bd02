/*
 * What a successor needs of a cache that is shared: its settings, and its unclean entries. Those
 * are sealed: each has a checksum and a bit in its segment, and the checksums add up to a tally.
 *
 * Of the memory, a successor reads only those bits, each block's `next`, and each sealed entry's
 * `seal`, `page`, `size` and packed bytes. Where they are is part of the client's saved layout.
 */
#pragma once

#include "cache/state.h"

#define SAVED_CACHE_LABEL (UINT64_C(7) << 32)
/* Not zero, so that memory which was wiped does not pass for a clean cache. */
#define SAVED_CLEAN_SUM UINT64_C(0x636c65616e)

struct saved_settings {
    uint32_t wanted; /* segments */
    uint32_t extent; /* no later segment holds a sealed entry */
    uint8_t policy, prefetch;
    uint8_t spare[22];
};

struct saved_cache {
    struct tally tally;
    CHECKPOINT(struct saved_settings) settings;
};

/* These do nothing to a cache that is not shared. */
void saved_update(struct cache *cache);
void saved_seal(struct cache *cache, struct entry *entry, const uint8_t *packed);
void saved_unseal(struct cache *cache, const struct entry *entry);

/* It also covers which blocks the entry has. */
uint64_t saved_checksum(const struct cache *cache, const struct entry *entry,
                        const uint8_t *packed);
