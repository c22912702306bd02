#include "librpswap/pager/automatic.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* Under LRU a false alarm costs only a rehearsal, so the steps are this much shorter. */
    HASTE = 4,
};

static size_t bitmap_bytes(uint32_t page_count)
{
    return page_count / 8 + 1;
}

int automatic_init(struct automatic *automatic, uint32_t page_count)
{
    *automatic = (struct automatic){.kept = calloc(bitmap_bytes(page_count), 1)};
    return automatic->kept ? 0 : -ENOMEM;
}

void automatic_free(struct automatic *automatic)
{
    free(automatic->kept);
}

static void switch_policy(struct pager *pager)
{
    struct replacement *replacement = &pager->replacement;

    replacement->in_force = replacement->in_force == REPLACE_LRU ? REPLACE_MRU : REPLACE_LRU;
    pager->counters.policy_switches++;
}

static void begin_rehearsal(struct automatic *automatic, const struct pages *pages)
{
    automatic->rehearsal = automatic->adapt;
    memset(automatic->kept, 0, bitmap_bytes(pages->count));
    for (uint32_t page = pages->in[PAGE_POOL].oldest; page != NO_PAGE; page = pages->at[page].newer)
        automatic->kept[page / 8] |= (uint8_t)(1 << page % 8);
}

static void rehearse(struct pager *pager, uint32_t page)
{
    struct automatic *automatic = &pager->automatic;
    bool would_miss = !(automatic->kept[page / 8] & 1 << page % 8);

    if (adapt_note_read(&automatic->rehearsal, would_miss, pager->shares.unpinned))
        automatic->adapt = automatic->rehearsal; /* as if the trial had been lost */
    else if (automatic->rehearsal.phase != ADAPT_TRYING)
        switch_policy(pager);
}

static void watch(struct pager *pager, bool missed)
{
    struct automatic *automatic = &pager->automatic;
    bool may_rehearse =
        pager->replacement.in_force == REPLACE_LRU && automatic->adapt.phase != ADAPT_TRYING;

    if (!adapt_note_read(&automatic->adapt, missed,
                         pager->shares.unpinned / (may_rehearse ? HASTE : 1)))
        return;
    if (may_rehearse)
        begin_rehearsal(automatic, &pager->pages);
    else
        switch_policy(pager);
}

void automatic_note_use(struct pager *pager, uint32_t page, bool missed)
{
    if (pager->replacement.policy != REPLACE_AUTO)
        return;
    if (pager->automatic.rehearsal.phase == ADAPT_TRYING)
        rehearse(pager, page);
    else
        watch(pager, missed);
}
