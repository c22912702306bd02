#include "librpswap/pager/pages.h"

#include <errno.h>
#include <stdlib.h>
#include <xxhash.h>

_Static_assert(sizeof(struct page) == 16, "the table must stay under 0.5% of its region");

int pages_init(struct pages *pages, uint32_t count)
{
    pages->count = count;
    for (size_t place = 0; place < PAGE_PLACES; place++)
        pages->in[place] = (struct page_list){NO_PAGE, NO_PAGE, 0};
    pages->at = calloc(count, sizeof(*pages->at));
    pages->resident_in_block = calloc(count / BLOCK_PAGES + 1, sizeof(*pages->resident_in_block));
    return pages->at && pages->resident_in_block ? 0 : -ENOMEM;
}

void pages_free(struct pages *pages)
{
    free(pages->at);
    free(pages->resident_in_block);
}

/* Makes neighbours of two pages of a list. NO_PAGE stands for that end. */
static void join(struct pages *pages, struct page_list *list, uint32_t older, uint32_t newer)
{
    *(older == NO_PAGE ? &list->oldest : &pages->at[older].newer) = newer;
    *(newer == NO_PAGE ? &list->newest : &pages->at[newer].older) = older;
}

static void leave(struct pages *pages, uint32_t page)
{
    const struct page *entry = &pages->at[page];

    if (entry->place == PAGE_ABSENT)
        return;
    join(pages, &pages->in[entry->place], entry->older, entry->newer);
    pages->in[entry->place].count--;
    if (page_is_resident(entry))
        pages->resident_in_block[page / BLOCK_PAGES]--;
}

static void enter(struct pages *pages, uint32_t page, enum page_place place, uint32_t older,
                  uint32_t newer)
{
    pages->at[page].place = place & 0xf;
    pages->at[page].left_at = 0;
    if (place == PAGE_ABSENT)
        return;
    join(pages, &pages->in[place], older, page);
    join(pages, &pages->in[place], page, newer);
    pages->in[place].count++;
    if (page_is_resident(&pages->at[page]))
        pages->resident_in_block[page / BLOCK_PAGES]++;
}

void pages_move(struct pages *pages, uint32_t page, enum page_place place)
{
    leave(pages, page);
    enter(pages, page, place, pages->in[place].newest, NO_PAGE);
}

void pages_move_span(struct pages *pages, struct span span, enum page_place place)
{
    for (uint32_t page = span.first; page < span_end(span); page++)
        pages_move(pages, page, place);
}

void pages_move_to_oldest(struct pages *pages, uint32_t page, enum page_place place)
{
    leave(pages, page);
    enter(pages, page, place, NO_PAGE, pages->in[place].oldest);
}

static bool alike(const struct page *a, const struct page *b)
{
    return a->place == b->place && a->stored == b->stored;
}

struct span pages_run_around(const struct pages *pages, uint32_t page, uint32_t count_max)
{
    const struct page *model = &pages->at[page];
    struct span run = span_of_page(page);

    while (run.count < count_max && span_end(run) < pages->count &&
           alike(model, &pages->at[span_end(run)]))
        run.count++;
    while (run.count < count_max && run.first > 0 && alike(model, &pages->at[run.first - 1]))
        run = (struct span){run.first - 1, run.count + 1};
    return run;
}

uint32_t pages_held(const struct pages *pages)
{
    uint32_t count = 0;

    for (size_t place = PAGE_READING; place < PAGE_PLACES; place++)
        count += pages->in[place].count;
    return count;
}

uint32_t pages_checksum(const uint8_t bytes[PAGE_BYTES])
{
    return (uint32_t)XXH3_64bits(bytes, PAGE_BYTES);
}
