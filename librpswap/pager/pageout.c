#include "librpswap/pager/pageout.h"

#include "librpswap/pager/replacement.h"

enum {
    DROP_PAGES_MAX = 512,
};

void pageout_evict(struct pager *pager, uint32_t page)
{
    pages_move(&pager->pages, page, pager->pages.at[page].dirty ? PAGE_OUTGOING : PAGE_SPENT);
}

/* One that is being written stays where it is until that ends, so that two writes cannot cross. */
static void mark_dirty(struct pager *pager, uint32_t page)
{
    struct page *entry = &pager->pages.at[page];

    entry->dirty = true;
    if (entry->place == PAGE_SPENT || (entry->pins && entry->place != PAGE_WRITING))
        replacement_admit(pager, page);
}

void pageout_allow_writes(struct pager *pager, struct span span)
{
    for (uint32_t page = span.first; page < span_end(span); page++) {
        struct span run = {page, 0};

        for (; page < span_end(span) && page_is_resident(&pager->pages.at[page]); page++) {
            mark_dirty(pager, page);
            run.count++;
        }
        if (run.count > 0)
            mapping_make_writable(pager->mapping, run);
    }
}

/* While writes fail, only clean pages make room. */
static uint32_t pages_leaving(const struct pager *pager)
{
    return count_in(pager, PAGE_SPENT) +
           (pager->write_error ? 0
                               : count_in(pager, PAGE_OUTGOING) + count_in(pager, PAGE_WRITING));
}

/* How many more pages must leave, for those that are waiting to fit with `spare` to spare. */
static uint64_t shortfall(const struct pager *pager, uint32_t spare)
{
    uint64_t waiting = count_in(pager, PAGE_WANTED) + count_in(pager, PAGE_HINTED);
    uint64_t coming =
        min_u64(waiting, excess(pager->shares.reading, count_in(pager, PAGE_READING)));
    uint64_t needed = min_u64(pages_held(&pager->pages) + coming + spare, pager->pages.count);

    return excess(needed, (uint64_t)pager->budget + pages_leaving(pager));
}

/*
 * Neighbours leave in a batch, since one write and one system call serve them all. Scattered pages
 * gain nothing by that, so one goes for each that comes, while its read is on the way.
 */
static void choose_victims(struct pager *pager)
{
    uint32_t spare = pager->shares.spare;

    while (shortfall(pager, spare) > 0) {
        uint32_t page = replacement_choose(pager);

        if (page == NO_PAGE)
            return;
        pageout_evict(pager, page);

        bool follows = page == pager->last_victim + 1 || page + 1 == pager->last_victim;

        spare = pager->shares.spare + (follows ? pager->shares.batch : 0);
        pager->last_victim = page;
    }
}

static void end_write(struct pager *pager, struct transfer *transfer)
{
    struct span span = transfer->span;

    for (uint32_t page = span.first; page < span_end(span); page++) {
        struct page *entry = &pager->pages.at[page];
        bool written_again = entry->dirty;

        entry->dirty = written_again || transfer->error;
        entry->stored = true;
        if (written_again)
            replacement_admit(pager, page);
        else
            pageout_evict(pager, page);
    }
    if (transfer->error) {
        pager->write_error = transfer->error;
        pager->counters.write_errors++;
    } else {
        pager->counters.pages_written += span.count;
    }
    buffers_give_back(&pager->writes, transfer);
}

static void start_write(struct pager *pager, struct transfer *transfer)
{
    struct span span = transfer->span;

    transfer->error = mapping_freeze(pager->mapping, span, transfer->bytes);
    pages_move_span(&pager->pages, span, PAGE_WRITING);
    for (uint32_t i = 0; i < span.count; i++) {
        struct page *entry = &pager->pages.at[span.first + i];

        entry->dirty = false;
        entry->checksum = pages_checksum(transfer->bytes + bytes_of_pages(i));
    }
    if (transfer->error)
        end_write(pager, transfer);
    else
        export_start(pager->export, transfer);
}

static void start_writes(struct pager *pager)
{
    const struct page_list *outgoing = &pager->pages.in[PAGE_OUTGOING];

    while (outgoing->count > 0 && !pager->write_error) {
        struct span run = pages_run_around(&pager->pages, outgoing->oldest, TRANSFER_PAGES_MAX);
        struct transfer *transfer = buffers_take(&pager->writes, run);

        if (!transfer)
            return;
        start_write(pager, transfer);
    }
}

static void drop_spent_pages(struct pager *pager)
{
    const struct page_list *spent = &pager->pages.in[PAGE_SPENT];

    while (spent->count > 0) {
        struct span run = pages_run_around(&pager->pages, spent->oldest, DROP_PAGES_MAX);

        if (mapping_drop(pager->mapping, run) < 0)
            return; /* they still count, and the next run tries again */
        for (uint32_t page = run.first; page < span_end(run); page++)
            replacement_dismiss(pager, page);
    }
}

void pageout_run(struct pager *pager)
{
    struct transfer *transfer;

    while ((transfer = buffers_next_finished(&pager->writes)))
        end_write(pager, transfer);
    if (pager->export->error)
        return; /* what is resident is all that is left */
    choose_victims(pager);
    drop_spent_pages(pager);
    start_writes(pager);
}
