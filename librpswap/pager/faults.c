#include "librpswap/pager/faults.h"

#include "librpswap/pager/pagein.h"
#include "librpswap/pager/pageout.h"

enum {
    WRITE_AHEAD_PAGES_MAX = 64, /* each that the program does not reach is written for nothing */
};

static struct span foresee(struct pager *pager, struct streams *streams, uint32_t page,
                           uint32_t window_max)
{
    bool advised = pager->pages.at[page].sequential;

    return span_before(streams_note(streams, page, window_max, advised), pager->pages.count);
}

static void serve_missing(struct pager *pager, struct fault fault)
{
    struct span ahead = foresee(pager, &pager->read_streams, fault.page, pager->shares.window);

    pager->counters.faults++;
    pagein_await(pager, fault.page, fault.writes);
    for (uint32_t i = 0; i < ahead.count; i++) {
        uint32_t page = ahead.first > fault.page ? ahead.first + i : span_end(ahead) - 1 - i;

        if (pager->pages.at[page].place == PAGE_ABSENT &&
            count_in(pager, PAGE_HINTED) < pager->shares.reading)
            pagein_hint(pager, page, fault.writes);
    }
}

static void serve_protected(struct pager *pager, uint32_t page)
{
    pager->counters.write_faults++;
    pageout_allow_writes(pager, foresee(pager, &pager->write_streams, page, WRITE_AHEAD_PAGES_MAX));
    pageout_allow_writes(pager, span_of_page(page));
}

/* The page may have come or gone since the thread faulted, so only where it is now counts. */
static void serve(struct pager *pager, struct fault fault)
{
    const struct page *entry = &pager->pages.at[fault.page];

    if (!page_is_resident(entry) && entry->place != PAGE_LOST)
        serve_missing(pager, fault);
    else if (page_is_resident(entry) && fault.writes)
        serve_protected(pager, fault.page);
    else
        mapping_wake(pager->mapping, fault.page);
}

void faults_serve(struct pager *pager)
{
    struct fault faults[FAULTS_AT_ONCE];
    size_t count = mapping_take_faults(pager->mapping, faults);

    for (size_t i = 0; i < count; i++)
        serve(pager, faults[i]);
}
