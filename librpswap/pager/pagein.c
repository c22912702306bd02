#include "librpswap/pager/pagein.h"

#include "librpswap/pager/automatic.h"
#include "librpswap/pager/replacement.h"

void pagein_hint(struct pager *pager, uint32_t page, bool writes)
{
    replacement_note_return(pager, page);
    pager->pages.at[page].dirty = writes;
    pages_move(&pager->pages, page, PAGE_HINTED);
}

void pagein_cancel(struct pager *pager, uint32_t page)
{
    const struct page *entry = &pager->pages.at[page];

    if (entry->place == PAGE_HINTED && !entry->pins)
        pages_move(&pager->pages, page, PAGE_ABSENT);
}

void pagein_await(struct pager *pager, uint32_t page, bool writes)
{
    struct page *entry = &pager->pages.at[page];

    if (entry->place == PAGE_ABSENT)
        pagein_hint(pager, page, writes);
    entry->dirty |= writes;
    if (entry->awaited)
        return;
    entry->awaited = true;
    entry->waited_ticks = 0;
    if (entry->place == PAGE_HINTED)
        pages_move(&pager->pages, page, PAGE_WANTED);
}

static void give_up(struct pager *pager, uint32_t page)
{
    struct page *entry = &pager->pages.at[page];

    pages_move(&pager->pages, page, entry->awaited ? PAGE_LOST : PAGE_ABSENT);
    if (entry->awaited)
        mapping_poison(pager->mapping, page);
}

/* A run can fail for one page's sake, so those of its pages that matter are tried again alone. */
static void fail(struct pager *pager, uint32_t page, bool was_alone)
{
    const struct page *entry = &pager->pages.at[page];

    if (!was_alone && (entry->awaited || entry->pins))
        pages_move(&pager->pages, page, PAGE_WANTED);
    else
        give_up(pager, page);
}

static bool comes_writable(const struct page *entry)
{
    return entry->dirty || entry->pins;
}

/* Returns how many pages from the start of `span`, all good, are now resident. */
static uint32_t install(struct pager *pager, struct span span, const uint8_t *bytes)
{
    bool writable = comes_writable(&pager->pages.at[span.first]);
    uint32_t count = mapping_fill(pager->mapping, span, bytes, writable);

    for (uint32_t page = span.first; page < span.first + count; page++) {
        struct page *entry = &pager->pages.at[page];

        entry->dirty = writable;
        entry->awaited = entry->looked_at = false;
        replacement_admit(pager, page);
        if (entry->stored)
            automatic_note_use(pager, page, true);
        else
            pager->counters.pages_zeroed++;
    }
    return count;
}

static bool is_good(struct pager *pager, const struct page *entry, const uint8_t *bytes)
{
    if (entry->place != PAGE_READING)
        return false;
    if (!entry->stored || pages_checksum(bytes) == entry->checksum)
        return true;
    pager->counters.read_errors++;
    return false;
}

/* The good pages at the start of `span` that one call can install. */
static struct span good_run(struct pager *pager, struct span span, const uint8_t *bytes)
{
    const struct page *entries = &pager->pages.at[span.first];
    uint32_t count = 0;

    while (count < span.count && comes_writable(&entries[count]) == comes_writable(entries) &&
           is_good(pager, &entries[count], bytes + bytes_of_pages(count)))
        count++;
    return (struct span){span.first, count};
}

/* `bytes` is NULL if the read has failed. Pages that were given up meanwhile are passed over. */
static void arrive(struct pager *pager, struct span span, const uint8_t *bytes)
{
    for (uint32_t done = 0; done < span.count;) {
        struct span rest = {span.first + done, span.count - done};
        const uint8_t *at = bytes ? bytes + bytes_of_pages(done) : NULL;
        struct span run = at ? good_run(pager, rest, at) : (struct span){0};
        uint32_t installed = run.count > 0 ? install(pager, run, at) : 0;

        if (installed == 0 && pager->pages.at[rest.first].place == PAGE_READING)
            fail(pager, rest.first, span.count == 1);
        done += installed > 0 ? installed : 1;
    }
}

static void receive(void *context, const struct transfer *read)
{
    struct pager *pager = context;

    pager->counters.pages_read += read->span.count;
    arrive(pager, read->span, read->bytes);
}

static void end_read(struct pager *pager, struct transfer *transfer)
{
    if (transfer->error) {
        pager->counters.read_errors++;
        arrive(pager, transfer->span, NULL);
    }
    buffers_give_back(&pager->reads, transfer);
}

/* Returns false if it must wait for a buffer. */
static bool start_read(struct pager *pager, struct span span)
{
    static uint8_t zeros[TRANSFER_PAGES_MAX * PAGE_BYTES]; /* never written, so it takes no RAM */

    if (!pager->pages.at[span.first].stored) {
        pages_move_span(&pager->pages, span, PAGE_READING);
        arrive(pager, span, zeros);
        return true;
    }

    struct transfer *transfer = buffers_take(&pager->reads, span);

    if (!transfer)
        return false;
    transfer->received = receive;
    transfer->context = pager;
    pages_move_span(&pager->pages, span, PAGE_READING);
    export_start(pager->export, transfer);
    return true;
}

static uint32_t room_to_read(const struct pager *pager)
{
    return (uint32_t)min_u64(free_pages(pager),
                             excess(pager->shares.reading, count_in(pager, PAGE_READING)));
}

/*
 * It takes the oldest and the newest in turn. An instruction can need several pages at once, and
 * in a long queue that kept its order, the first would always be gone before the second came.
 */
static bool start_wanted(struct pager *pager)
{
    const struct page_list *wanted = &pager->pages.in[PAGE_WANTED];
    uint32_t page = pager->newest_first ? wanted->newest : wanted->oldest;

    if (room_to_read(pager) == 0 || !start_read(pager, span_of_page(page)))
        return false;
    pager->newest_first = !pager->newest_first;
    return true;
}

static struct span next_hinted_run(const struct pager *pager)
{
    uint32_t count_max =
        (uint32_t)min_u64(TRANSFER_PAGES_MAX, max_u64(pager->shares.reading / 2, 1));

    return pages_run_around(&pager->pages, pager->pages.in[PAGE_HINTED].oldest, count_max);
}

/* A run waits until there is room for all of it. */
static bool start_hinted(struct pager *pager)
{
    struct span run = next_hinted_run(pager);

    return run.count <= room_to_read(pager) && start_read(pager, run);
}

/* Among faults, which take room as soon as it is made, a run must do with what there is. */
static bool start_part_of_hinted(struct pager *pager)
{
    struct span run = next_hinted_run(pager);

    run.count = (uint32_t)min_u64(run.count, room_to_read(pager));
    return run.count > 0 && start_read(pager, run);
}

/* Faults go first. But they may never pause, so hints get every other turn while an order waits. */
static bool start_next(struct pager *pager)
{
    bool any_hinted = count_in(pager, PAGE_HINTED) > 0;

    if (count_in(pager, PAGE_WANTED) == 0)
        return any_hinted && start_hinted(pager);
    if (any_hinted && pager->hints_turn && start_part_of_hinted(pager)) {
        pager->hints_turn = false;
        return true;
    }
    if (!start_wanted(pager))
        return false;
    pager->hints_turn = !list_empty(&pager->orders);
    return true;
}

void pagein_run(struct pager *pager)
{
    struct transfer *transfer;

    do {
        while ((transfer = buffers_next_finished(&pager->reads)))
            end_read(pager, transfer);
    } while (start_next(pager));
    /* Without an export, no room will be made. */
    while (pager->export->error && count_in(pager, PAGE_WANTED) > 0)
        give_up(pager, pager->pages.in[PAGE_WANTED].oldest);
}

static void age(struct pager *pager, enum page_place place)
{
    for (uint32_t page = pager->pages.in[place].oldest, next; page != NO_PAGE; page = next) {
        struct page *entry = &pager->pages.at[page];

        next = entry->newer;
        if (entry->awaited && entry->waited_ticks++ == PATIENCE_TICKS)
            give_up(pager, page);
    }
}

void pagein_tick(struct pager *pager)
{
    age(pager, PAGE_WANTED);
    age(pager, PAGE_READING);
}
