/*
 * For each page, its current version and which of its stretch's holders have that version. A page
 * of zeros has no version. A page with a version and no copies is lost.
 *
 * It is one flat mapping without pointers, of eight bytes a page and some counts for each stretch.
 */
#pragma once

#include "base/base.h"

/* A set of a stretch's holders, one bit for each. */
typedef uint8_t holder_set;

enum {
    HOLDERS = 4,    /* lenders: two copies, and a successor for each */
    DISK = HOLDERS, /* in a set, the disk is one more holder */
    HOLDER_SETS = 2 << DISK,
    ALL_HOLDERS = HOLDER_SETS - 1,
};

struct page_entry {
    uint64_t version : 56;
    uint64_t copies : DISK + 1;
    uint64_t marked : 1;  /* this version is part of a fill */
    uint64_t writing : 1; /* holders may have a later version already */
};

/* How many of a stretch's pages, zeros aside, have each set of copies. */
struct copy_counts {
    uint32_t pages[HOLDER_SETS];
};

struct page_map {
    struct page_entry *entries;
    struct copy_counts *counts;
    size_t size_bytes;
    uint32_t pages, stretch_pages;
    uint64_t used_pages, lost_pages;
};

/* Returns 0 or a negative errno. */
int page_map_init(struct page_map *map, uint32_t pages, uint32_t stretch_pages);
void page_map_destroy(struct page_map *map);

void page_map_set(struct page_map *map, uint32_t page, uint64_t version, holder_set copies);

/* These holders no longer have any page of the stretch. */
void page_map_forget(struct page_map *map, uint32_t stretch, holder_set holders);

/* Marks the stretch's pages that `source` has and `target` lacks, and no others. */
void page_map_mark(struct page_map *map, uint32_t stretch, holder_set source, holder_set target);

/* `target` now has those that are still marked, and that `source` still has. */
void page_map_settle(struct page_map *map, uint32_t stretch, holder_set source, holder_set target);

/* Counts the stretch's pages that one of `with` has, and none of `without`. */
uint32_t page_map_count(const struct page_map *map, uint32_t stretch, holder_set with,
                        holder_set without);

/* The first page in [first, end) that is not zeros, or `end`. */
uint32_t page_map_next_used(const struct page_map *map, uint32_t first, uint32_t end);

static inline holder_set holder_bit(unsigned index)
{
    return (holder_set)(1U << index);
}

static inline holder_set holder_others(unsigned index)
{
    return ALL_HOLDERS & (holder_set)~holder_bit(index);
}

// NOLINTBEGIN(bugprone-macro-parentheses): `index` names a variable
#define for_each_holder(index, set)                                                                \
    for (unsigned index##_left = (unsigned)(set), index;                                           \
         index##_left && (index = (unsigned)__builtin_ctz(index##_left), true);                    \
         index##_left &= index##_left - 1)
// NOLINTEND(bugprone-macro-parentheses)

static inline unsigned holder_count(holder_set set)
{
    return (unsigned)__builtin_popcount(set);
}

/* Of a set that is not empty. */
static inline unsigned holder_first(holder_set set)
{
    return (unsigned)__builtin_ctz(set);
}

static inline uint32_t page_map_stretch_end(const struct page_map *map, uint32_t stretch)
{
    return (uint32_t)min_u64(((uint64_t)stretch + 1) * map->stretch_pages, map->pages);
}
