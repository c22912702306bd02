#include "librpswap/pager/replacement.h"

#include "librpswap/pager/automatic.h"

#include <string.h>

enum {
    LOOKS_PER_ARRIVAL = 8, /* the hand goes round this often while the pool turns over once */
    BLOCK_LOOKS_MIN = 32,  /* what its system calls cost, however few of its pages are resident */
    CANDIDATES_MAX = 32,
};

_Static_assert((int)BLOCK_PAGES <= (int)USE_SPAN_PAGES, "a block is looked at in one call");

static const char *const names[REPLACEMENT_POLICIES] = {
    [REPLACE_AUTO] = "auto",
    [REPLACE_FIFO] = "fifo",
    [REPLACE_LRU] = "lru",
    [REPLACE_MRU] = "mru",
};

enum replacement_policy replacement_named(const char *name)
{
    enum replacement_policy policy = 0;

    while (policy < REPLACEMENT_POLICIES && strcmp(name, names[policy]) != 0)
        policy++;
    return policy;
}

void replacement_init(struct replacement *replacement, enum replacement_policy policy)
{
    *replacement = (struct replacement){.policy = policy,
                                        .in_force = policy == REPLACE_AUTO ? REPLACE_LRU : policy};
}

static bool takes_newest(const struct pager *pager)
{
    return pager->replacement.in_force == REPLACE_MRU;
}

static void release_fresh_pages(struct pager *pager)
{
    struct pages *pages = &pager->pages;

    while (count_in(pager, PAGE_FRESH) > pager->shares.fresh) {
        uint32_t page = pages->in[PAGE_FRESH].oldest;

        if (takes_newest(pager) ? pages->at[page].busy : pages->at[page].sequential)
            pages_move_to_oldest(pages, page, PAGE_POOL);
        else
            pages_move(pages, page, PAGE_POOL);
    }
}

/* It starts in time to have gone round twice when the first page must leave. */
static bool hand_moves(const struct pager *pager)
{
    enum replacement_policy policy = pager->replacement.policy;

    return (policy == REPLACE_LRU || policy == REPLACE_AUTO) &&
           pager->budget < pager->pages.count && free_pages(pager) < pager->shares.unpinned / 3;
}

void replacement_admit(struct pager *pager, uint32_t page)
{
    if (hand_moves(pager))
        pager->replacement.looks_owed += LOOKS_PER_ARRIVAL;
    pages_move(&pager->pages, page, pager->pages.at[page].pins ? PAGE_PINNED : PAGE_FRESH);
    release_fresh_pages(pager);
}

void replacement_dismiss(struct pager *pager, uint32_t page)
{
    pages_move(&pager->pages, page, PAGE_ABSENT);
    pager->pages.at[page].left_at = (uint32_t)++pager->counters.pages_evicted;
}

void replacement_note_return(struct pager *pager, uint32_t page)
{
    struct page *entry = &pager->pages.at[page];
    uint32_t absence = (uint32_t)pager->counters.pages_evicted - entry->left_at;

    entry->busy = pager->replacement.policy == REPLACE_AUTO && takes_newest(pager) &&
                  entry->left_at != 0 && absence < pager->shares.fresh / 2;
}

static void note_untouched(struct pager *pager, uint32_t page)
{
    struct page *entry = &pager->pages.at[page];

    if (entry->place != PAGE_POOL || !entry->busy)
        return;
    entry->busy = false;
    if (takes_newest(pager))
        pages_move(&pager->pages, page, PAGE_POOL);
}

static void note_mapped(struct pager *pager, uint32_t page)
{
    struct page *entry = &pager->pages.at[page];

    if (!page_is_resident(entry) || entry->pins)
        return;
    if (!entry->looked_at) {
        entry->looked_at = true;
        return;
    }
    if (entry->place == PAGE_POOL && !entry->sequential && !takes_newest(pager))
        pages_move(&pager->pages, page, PAGE_POOL);
    automatic_note_use(pager, page, false);
}

static void look_at_block(struct pager *pager, uint32_t block)
{
    struct span span =
        span_before((struct span){block * BLOCK_PAGES, BLOCK_PAGES}, pager->pages.count);
    bool used[USE_SPAN_PAGES];

    if (!mapping_take_use(pager->mapping, span, used))
        return;
    for (uint32_t i = 0; i < span.count; i++)
        if (used[i])
            note_mapped(pager, span.first + i);
        else
            note_untouched(pager, span.first + i);
}

void replacement_look(struct pager *pager)
{
    struct replacement *replacement = &pager->replacement;
    uint32_t block_count = pager->pages.count / BLOCK_PAGES + 1;

    for (uint32_t blocks = 0; replacement->looks_owed > 0 && blocks < block_count; blocks++) {
        uint32_t block = replacement->next_block;
        uint32_t resident = pager->pages.resident_in_block[block];

        replacement->next_block = (block + 1) % block_count;
        if (resident == 0)
            continue;
        look_at_block(pager, block);
        replacement->looks_owed -= (int64_t)max_u64(resident, BLOCK_LOOKS_MIN);
    }
    if (replacement->looks_owed > 0) /* a second round would find nothing new */
        replacement->looks_owed = 0;
}

/* The pages at the two ends of the pool in turn, starting with the policy's end. */
static size_t list_candidates(const struct pager *pager, void *candidates[CANDIDATES_MAX])
{
    const struct pages *pages = &pager->pages;
    uint32_t oldest = pages->in[PAGE_POOL].oldest, newest = pages->in[PAGE_POOL].newest;
    size_t count = min_u64(count_in(pager, PAGE_POOL), CANDIDATES_MAX);

    for (size_t i = 0; i < count; i++) {
        bool from_newest = (i % 2 == 0) == takes_newest(pager);

        candidates[i] = pager->mapping->base + bytes_of_pages(from_newest ? newest : oldest);
        if (from_newest)
            newest = pages->at[newest].older;
        else
            oldest = pages->at[oldest].newer;
    }
    return count;
}

static uint32_t ask_chooser(struct pager *pager, uint32_t suggested)
{
    struct pages *pages = &pager->pages;
    void *candidates[CANDIDATES_MAX];
    size_t count = list_candidates(pager, candidates);
    void *chosen = pager->replacement.chooser(pager->replacement.context, candidates, count);
    uint64_t page = ((uintptr_t)chosen - (uintptr_t)pager->mapping->base) / PAGE_BYTES;

    if (page >= pages->count || pages->at[page].place != PAGE_POOL) {
        pager->counters.choices_declined++;
        return suggested;
    }
    /* Pages that the chooser keeps must not fill the list of candidates for good. */
    if (page != suggested && !takes_newest(pager))
        pages_move(pages, suggested, PAGE_POOL);
    return (uint32_t)page;
}

uint32_t replacement_choose(struct pager *pager)
{
    struct replacement *replacement = &pager->replacement;
    const struct page_list *pool = &pager->pages.in[PAGE_POOL];

    release_fresh_pages(pager); /* their share may have shrunk */
    if (pool->count == 0)
        return NO_PAGE;

    uint32_t page = takes_newest(pager) ? pool->newest : pool->oldest;

    return replacement->chooser ? ask_chooser(pager, page) : page;
}
