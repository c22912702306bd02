#include "rpclient/core/paging/page_map.h"

#include <assert.h>
#include <string.h>

static_assert((int)HOLDERS == SAVED_HOLDERS && (int)HOLDER_SETS == SAVED_HOLDER_SETS,
              "the state has room for every holder");

enum {
    LOST_VERSION = 1, /* any would do: a page without copies is never asked for */
    BLOCK_PAGES = PAGE_BYTES / sizeof(struct page_entry),
    BLOCKS_PER_WORD = 64,
};

static uint64_t word_of(struct page_entry entry)
{
    uint64_t word;

    memcpy(&word, &entry, sizeof(word));
    return word;
}

/* The finaliser of SplitMix64. */
static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

/* What an entry adds to its stretch's sum. Marks mean nothing to a successor. */
static uint64_t term_of(const struct page_map *map, uint32_t page, struct page_entry entry)
{
    entry.marked = false;
    return word_of(entry) ? mix(word_of(entry) + (map->seed ^ page) * UINT64_C(0x9e3779b97f4a7c15))
                          : 0;
}

/* Not zero, so that memory which was wiped does not pass for an empty stretch. */
static uint64_t empty_sum(const struct page_map *map, uint32_t stretch)
{
    return (map->seed + 2 * (uint64_t)stretch) | 1;
}

static uint32_t stretch_count(const struct page_map *map)
{
    return (map->pages - 1) / map->stretch_pages + 1;
}

void page_map_init(struct page_map *map, const struct state *state, uint32_t pages,
                   uint32_t stretch_pages)
{
    *map = (struct page_map){
        .entries = state->entries,
        .summaries = state->summaries,
        .touched = state->touched,
        .pages = pages,
        .stretch_pages = stretch_pages,
    };
}

void page_map_begin(struct page_map *map, uint64_t seed)
{
    map->seed = seed;
    for (uint32_t i = 0; i < stretch_count(map); i++)
        tally_set(&map->summaries[i].tally, empty_sum(map, i));
}

bool page_map_was_changing(const struct page_map *map, uint32_t stretch)
{
    const struct tally *tally = &map->summaries[stretch].tally;

    return tally->sums[0] != tally->sums[1];
}

bool page_map_is_empty(const struct page_map *map, uint32_t stretch)
{
    return map->summaries[stretch].tally.sums[0] == empty_sum(map, stretch) &&
           !page_map_was_changing(map, stretch);
}

/* `pages` is signed, in effect. */
static void add_to_totals(struct page_map *map, unsigned copies, uint64_t pages)
{
    map->used_pages += pages;
    if (copies == 0)
        map->lost_pages += pages;
}

static void set_counts(struct page_map *map, uint32_t stretch, const uint32_t pages[HOLDER_SETS])
{
    uint32_t *counts = map->summaries[stretch].pages;

    for (unsigned copies = 0; copies < HOLDER_SETS; copies++) {
        if (counts[copies] == pages[copies])
            continue;
        add_to_totals(map, copies, (uint64_t)pages[copies] - counts[copies]);
        counts[copies] = pages[copies];
    }
}

void page_map_resume(struct page_map *map, uint64_t seed)
{
    static const uint32_t none[HOLDER_SETS];

    map->seed = seed;
    for (uint32_t i = 0; i < stretch_count(map); i++) {
        for (unsigned copies = 0; copies < HOLDER_SETS; copies++)
            add_to_totals(map, copies, map->summaries[i].pages[copies]);
        if (page_map_is_empty(map, i))
            set_counts(map, i, none);
    }
}

static void touch(struct page_map *map, uint32_t page)
{
    uint32_t block = page / BLOCK_PAGES;

    map->touched[block / BLOCKS_PER_WORD] |= UINT64_C(1) << block % BLOCKS_PER_WORD;
}

uint32_t page_map_skip(const struct page_map *map, uint32_t first, uint32_t end)
{
    for (uint64_t block = first / BLOCK_PAGES; block * BLOCK_PAGES < end; block++)
        if (map->touched[block / BLOCKS_PER_WORD] >> block % BLOCKS_PER_WORD & 1)
            return (uint32_t)max_u64(block * BLOCK_PAGES, first);
    return end;
}

/* The pages of a stretch whose entries may not be zeros. */
struct walk {
    uint32_t page, block_end, end;
};

static struct walk begin_walk(const struct page_map *map, uint32_t stretch)
{
    uint32_t first = stretch * map->stretch_pages;

    return (struct walk){first, first, page_map_stretch_end(map, stretch)};
}

/* Whether `page` is one of them, once it has been moved past any that are not. */
static bool walk_on(struct page_map *map, struct walk *walk)
{
    if (walk->page < walk->block_end)
        return true;
    walk->page = page_map_skip(map, walk->page, walk->end);
    walk->block_end =
        (uint32_t)min_u64(((uint64_t)walk->page / BLOCK_PAGES + 1) * BLOCK_PAGES, walk->end);
    map->walked_pages += walk->block_end - walk->page;
    return walk->page < walk->end;
}

/* With one store. */
static void store_entry(struct page_map *map, uint32_t page, struct page_entry entry)
{
    touch(map, page);
    __atomic_store(&map->entries[page], &entry, __ATOMIC_RELAXED);
}

/* Counts the stretch's pages afresh, and returns its true sum. */
static uint64_t recount(struct page_map *map, uint32_t stretch)
{
    uint32_t pages[HOLDER_SETS] = {0};
    uint32_t end = page_map_stretch_end(map, stretch);
    uint64_t sum = empty_sum(map, stretch);

    for (uint32_t page = stretch * map->stretch_pages; page < end; page++) {
        struct page_entry entry = map->entries[page];

        if (!word_of(entry))
            continue;
        touch(map, page);
        sum += term_of(map, page, entry);
        pages[entry.copies] += entry.version != 0;
    }
    map->walked_pages += end - stretch * map->stretch_pages;
    set_counts(map, stretch, pages);
    return sum;
}

/* The sum stays wrong until this is done, so a successor would start it again. */
static void salvage(struct page_map *map, uint32_t stretch, holder_set held)
{
    uint32_t end = page_map_stretch_end(map, stretch);

    for (uint32_t page = stretch * map->stretch_pages; page < end; page++) {
        struct page_entry old = map->entries[page], entry = {.version = LOST_VERSION};

        if (old.version) {
            entry.version = old.version;
            entry.copies = old.copies & held & (unsigned)ALL_HOLDERS;
        }
        store_entry(map, page, entry);
    }
}

bool page_map_check(struct page_map *map, uint32_t stretch, holder_set held)
{
    struct tally *tally = &map->summaries[stretch].tally;
    uint64_t sum = recount(map, stretch);
    bool sound = tally_allows(tally, sum) && !page_map_count(map, stretch, (holder_set)~held, 0);

    if (!sound) {
        salvage(map, stretch, held);
        sum = recount(map, stretch);
    }
    tally_set(tally, sum);
    return sound;
}

/* Reading a part of a memory file that was never written would allocate it. */
struct page_entry page_map_get(const struct page_map *map, uint32_t page)
{
    return page_map_is_empty(map, page / map->stretch_pages) ? (struct page_entry){0}
                                                             : map->entries[page];
}

/* `sign` is 1 or -1. */
static void account(struct page_map *map, struct saved_summary *summary, struct page_entry entry,
                    int sign)
{
    if (entry.version == 0)
        return;
    summary->pages[entry.copies] += (uint32_t)sign;
    add_to_totals(map, entry.copies, (uint64_t)sign);
}

/* The counts change while the two sums differ, which tells a successor to count again at once. */
static void replace(struct page_map *map, uint32_t page, struct page_entry entry)
{
    struct saved_summary *summary = &map->summaries[page / map->stretch_pages];
    struct page_entry old = map->entries[page];

    if (word_of(entry) == word_of(old))
        return;
    tally_begin(&summary->tally, term_of(map, page, entry) - term_of(map, page, old));
    store_entry(map, page, entry);
    if (entry.copies != old.copies || !entry.version != !old.version) {
        account(map, summary, old, -1);
        account(map, summary, entry, 1);
    }
    tally_end(&summary->tally);
}

void page_map_set(struct page_map *map, uint32_t page, uint64_t version, holder_set copies)
{
    struct page_entry entry = map->entries[page];

    if (entry.version != version)
        entry.marked = false;
    entry.version = version & (UINT64_MAX >> 8);
    entry.copies = copies & (unsigned)ALL_HOLDERS;
    replace(map, page, entry);
}

void page_map_set_writing(struct page_map *map, uint32_t page, bool writing)
{
    struct page_entry entry = map->entries[page];

    entry.writing = writing;
    replace(map, page, entry);
}

void page_map_forget(struct page_map *map, uint32_t stretch, holder_set holders)
{
    uint32_t left = page_map_count(map, stretch, holders, 0);

    for (struct walk at = begin_walk(map, stretch); left > 0 && walk_on(map, &at); at.page++) {
        struct page_entry entry = map->entries[at.page];

        if (entry.copies & holders) {
            page_map_set(map, at.page, entry.version, (holder_set)(entry.copies & ~holders));
            left--;
        }
    }
}

void page_map_mark(struct page_map *map, uint32_t stretch, holder_set source, holder_set target)
{
    for (struct walk at = begin_walk(map, stretch); walk_on(map, &at); at.page++) {
        struct page_entry *entry = &map->entries[at.page];

        if (entry->version)
            entry->marked = (entry->copies & source) && !(entry->copies & target);
    }
}

void page_map_settle(struct page_map *map, uint32_t stretch, holder_set source, holder_set target)
{
    for (struct walk at = begin_walk(map, stretch); walk_on(map, &at); at.page++) {
        struct page_entry entry = map->entries[at.page];

        if (entry.marked && entry.copies & source)
            page_map_set(map, at.page, entry.version, (holder_set)(entry.copies | target));
    }
}

uint32_t page_map_count(const struct page_map *map, uint32_t stretch, holder_set with,
                        holder_set without)
{
    const uint32_t *pages = map->summaries[stretch].pages;
    uint32_t count = 0;

    /* Without a branch, so that it is vectorised. */
    for (uint32_t copies = 0; copies < HOLDER_SETS; copies++)
        count += pages[copies] & -(uint32_t)(((copies & with) != 0) & ((copies & without) == 0));
    return count;
}

uint32_t page_map_next_used(const struct page_map *map, uint32_t first, uint32_t end)
{
    while ((first = page_map_skip(map, first, end)) < end && !map->entries[first].version &&
           !map->entries[first].writing)
        first++;
    return first;
}
