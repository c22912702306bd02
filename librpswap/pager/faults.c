#include "librpswap/pager/faults.h"

#include "librpswap/pager/pagein.h"
#include "librpswap/pager/pageout.h"

enum {
    WRITE_AHEAD_PAGES_MAX = 64, /* each that the program does not reach is written for nothing */
    EDGE_RESIDENT_PAGES = 32,
    EDGE_ABSENT_PAGES = 8,
};

/*
 * A scan makes no faults while its pages are resident, so its stream is forgotten. But faults at
 * random seldom hit the very edge between many resident pages and a gap. If this one does, returns
 * how far the scan may have come.
 */
static uint32_t unseen_scan(const struct pager *pager, uint32_t page)
{
    const struct pages *pages = &pager->pages;
    uint32_t behind = 0, most = (uint32_t)max_u64(pager->shares.window, EDGE_RESIDENT_PAGES);

    if (pages->at[page].place != PAGE_ABSENT)
        return 0;
    while (behind < min_u64(page, most) && page_is_resident(&pages->at[page - 1 - behind]))
        behind++;
    if (behind < EDGE_RESIDENT_PAGES)
        return 0;
    return pages_run_around(pages, page, EDGE_ABSENT_PAGES).count == EDGE_ABSENT_PAGES ? behind : 0;
}

static struct span foresee(struct pager *pager, struct streams *streams, uint32_t page,
                           uint32_t window_max)
{
    uint32_t window_min = pager->pages.at[page].sequential ? window_max : unseen_scan(pager, page);

    return span_before(streams_note(streams, page, window_min, window_max), pager->pages.count);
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
