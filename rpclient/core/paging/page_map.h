/*
 * For each page, its current version and which of its stretch's holders have that version. A page
 * of zeros has no version. A page with a version and no copies is lost.
 *
 * It lives in the client's state: eight bytes a page, and a summary of each stretch with a sum over
 * its entries. A successor checks a stretch against that sum before it uses any of its entries.
 */
#pragma once

#include "rpclient/core/state.h"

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
    uint64_t writing : 1; /* holders may have a later version, or have yet to discard it */
    uint64_t spare : 1;
};

struct page_map {
    struct page_entry *entries; /* changed only by this module */
    struct saved_summary *summaries;
    uint64_t *touched; /* a bit for each block of entries that may not be all zeros */
    uint64_t seed;
    uint32_t pages, stretch_pages;
    uint64_t used_pages, lost_pages;
    uint64_t walked_pages; /* by the calls that go through a stretch, for callers to ration them */
};

/* Touches nothing. One of the next two follows. */
void page_map_init(struct page_map *map, const struct state *state, uint32_t pages,
                   uint32_t stretch_pages);
void page_map_begin(struct page_map *map, uint64_t seed);
/* Reads no entry. Until a stretch is checked, its counts are only good for reports. */
void page_map_resume(struct page_map *map, uint64_t seed);

/* These two go by the stretch's sum alone. An empty stretch's counts are right, checked or not. */
bool page_map_is_empty(const struct page_map *map, uint32_t stretch);
bool page_map_was_changing(const struct page_map *map, uint32_t stretch);

/*
 * Checks a stretch that has the holders `held`, and counts its pages. If it is damaged, returns
 * false, and each page that would read as zeros is lost. The others prove themselves as they open.
 */
bool page_map_check(struct page_map *map, uint32_t stretch, holder_set held);

/* Of a stretch that is checked, or empty. */
struct page_entry page_map_get(const struct page_map *map, uint32_t page);

void page_map_set(struct page_map *map, uint32_t page, uint64_t version, holder_set copies);
void page_map_set_writing(struct page_map *map, uint32_t page, bool writing);

/* These holders no longer have any page of the stretch. */
void page_map_forget(struct page_map *map, uint32_t stretch, holder_set holders);

/* Marks the stretch's pages that `source` has and `target` lacks, and no others. */
void page_map_mark(struct page_map *map, uint32_t stretch, holder_set source, holder_set target);

/* `target` now has those that are still marked, and that `source` still has. */
void page_map_settle(struct page_map *map, uint32_t stretch, holder_set source, holder_set target);

/* Counts the stretch's pages that one of `with` has, and none of `without`. */
uint32_t page_map_count(const struct page_map *map, uint32_t stretch, holder_set with,
                        holder_set without);

/*
 * The first page in [first, end) whose entry may not be zeros, or `end`. Its stretch must be
 * checked. A walk that goes by this leaves the unused parts of the map out of memory.
 */
uint32_t page_map_skip(const struct page_map *map, uint32_t first, uint32_t end);
/* The first page in [first, end), within one stretch, that a discard has work for; or `end`. */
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
