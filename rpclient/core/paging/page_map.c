#include "rpclient/core/paging/page_map.h"

#include <errno.h>
#include <sys/mman.h>

int page_map_init(struct page_map *map, uint32_t pages, uint32_t stretch_pages)
{
    size_t stretches = ((size_t)pages + stretch_pages - 1) / stretch_pages;
    size_t size = pages * sizeof(struct page_entry) + stretches * sizeof(struct copy_counts);
    struct page_entry *entries =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (entries == MAP_FAILED)
        return -errno;
    *map = (struct page_map){
        .entries = entries,
        .counts = (void *)(entries + pages),
        .size_bytes = size,
        .pages = pages,
        .stretch_pages = stretch_pages,
    };
    return 0;
}

void page_map_destroy(struct page_map *map)
{
    if (map->entries)
        munmap(map->entries, map->size_bytes);
}

/* `sign` is 1 or -1. */
static void account(struct page_map *map, struct copy_counts *counts, struct page_entry entry,
                    int sign)
{
    if (entry.version == 0)
        return;
    counts->pages[entry.copies] += (uint32_t)sign;
    map->used_pages += (uint64_t)sign;
    if (entry.copies == 0)
        map->lost_pages += (uint64_t)sign;
}

void page_map_set(struct page_map *map, uint32_t page, uint64_t version, holder_set copies)
{
    struct copy_counts *counts = &map->counts[page / map->stretch_pages];
    struct page_entry *entry = &map->entries[page];

    account(map, counts, *entry, -1);
    if (entry->version != version)
        entry->marked = false;
    entry->version = version & (UINT64_MAX >> 8);
    entry->copies = copies & (unsigned)ALL_HOLDERS;
    account(map, counts, *entry, 1);
}

void page_map_forget(struct page_map *map, uint32_t stretch, holder_set holders)
{
    uint32_t left = page_map_count(map, stretch, holders, 0);

    for (uint32_t page = stretch * map->stretch_pages; left > 0; page++) {
        struct page_entry entry = map->entries[page];

        if (entry.copies & holders) {
            page_map_set(map, page, entry.version, (holder_set)(entry.copies & ~holders));
            left--;
        }
    }
}

void page_map_mark(struct page_map *map, uint32_t stretch, holder_set source, holder_set target)
{
    uint32_t end = page_map_stretch_end(map, stretch);

    for (uint32_t page = stretch * map->stretch_pages; page < end; page++) {
        struct page_entry *entry = &map->entries[page];

        /* Testing first keeps the unused parts of the map out of memory. */
        if (entry->version)
            entry->marked = (entry->copies & source) && !(entry->copies & target);
    }
}

void page_map_settle(struct page_map *map, uint32_t stretch, holder_set source, holder_set target)
{
    uint32_t end = page_map_stretch_end(map, stretch);

    for (uint32_t page = stretch * map->stretch_pages; page < end; page++) {
        struct page_entry entry = map->entries[page];

        if (entry.marked && entry.copies & source)
            page_map_set(map, page, entry.version, (holder_set)(entry.copies | target));
    }
}

uint32_t page_map_count(const struct page_map *map, uint32_t stretch, holder_set with,
                        holder_set without)
{
    uint32_t count = 0;

    for (unsigned copies = 1; copies < HOLDER_SETS; copies++)
        if ((copies & with) && !(copies & without))
            count += map->counts[stretch].pages[copies];
    return count;
}

uint32_t page_map_next_used(const struct page_map *map, uint32_t first, uint32_t end)
{
    while (first < end) {
        uint32_t stretch = first / map->stretch_pages;
        uint32_t stop = (uint32_t)min_u64(page_map_stretch_end(map, stretch), end);

        if (map->entries[first].version == 0 && map->counts[stretch].pages[0] == 0 &&
            page_map_count(map, stretch, ALL_HOLDERS, 0) == 0)
            first = stop;
        for (; first < stop; first++)
            if (map->entries[first].version)
                return first;
    }
    return end;
}
