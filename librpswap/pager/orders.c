#include "librpswap/pager/orders.h"

#include "librpswap/pager/pagein.h"
#include "librpswap/pager/pageout.h"
#include "librpswap/pager/replacement.h"

#include <errno.h>
#include <inttypes.h>

enum {
    WAITS = 1, /* beside 0 and the negative errnos: an order has not ended yet */
};

static uint32_t clamp(uint32_t value, uint32_t least, uint32_t most)
{
    return (uint32_t)min_u64(max_u64(value, least), most);
}

/* With the fresh, the spare and those being read, the pool is never empty when room is needed. */
static void divide_budget(struct pager *pager)
{
    uint32_t unpinned = (uint32_t)max_u64(pager->budget - pager->pinned, UNPINNED_PAGES_MIN);

    pager->shares = (struct shares){
        .unpinned = unpinned,
        .fresh = clamp(unpinned / 16, 32, (uint32_t)min_u64(unpinned / 2, 2048)),
        .spare = clamp(unpinned / 128, 1, 32),
        .batch = clamp(unpinned / 64, 1, 64),
        .reading = clamp(unpinned / 4, 1, 512),
        .window = clamp(unpinned / 64, 8, (uint32_t)min_u64(unpinned / 8, 256)),
    };
}

void orders_set_budget(struct pager *pager, uint64_t budget_pages)
{
    pager->budget = (uint32_t)min_u64(budget_pages, UINT32_MAX);
    divide_budget(pager);
}

static int check_room(const struct pager *pager, uint64_t budget, uint64_t pinned,
                      struct problem *problem)
{
    if (budget >= min_u64(pinned + UNPINNED_PAGES_MIN, pager->pages.count))
        return 0;
    return problem_set(problem, -ENOMEM,
                       "a budget of %" PRIu64 " bytes cannot hold %" PRIu64
                       " that are pinned and 64 KiB more; pin less, or raise the budget",
                       bytes_of_pages(budget), bytes_of_pages(pinned));
}

static void advise_page(struct pager *pager, uint32_t page, enum rpswap_advice advice)
{
    struct page *entry = &pager->pages.at[page];

    switch (advice) {
    case RPSWAP_NORMAL:
    case RPSWAP_SEQUENTIAL:
        entry->sequential = advice == RPSWAP_SEQUENTIAL;
        break;
    case RPSWAP_WILL_NEED:
        if (entry->place == PAGE_ABSENT &&
            count_in(pager, PAGE_HINTED) < pager->shares.unpinned / 2)
            pagein_hint(pager, page, false);
        break;
    case RPSWAP_DONE_WITH:
        pagein_cancel(pager, page);
        if (entry->place == PAGE_FRESH || entry->place == PAGE_POOL)
            pageout_evict(pager, page);
        break;
    }
}

static int advise(struct pager *pager, const struct order *order)
{
    for (uint32_t page = order->span.first; page < span_end(order->span); page++)
        advise_page(pager, page, order->advice);
    return 0;
}

static int check_pin(const struct pager *pager, struct order *order)
{
    uint64_t pinned = pager->pinned;

    for (uint32_t page = order->span.first; page < span_end(order->span); page++) {
        if (pager->pages.at[page].pins == PINS_MAX)
            return problem_set(&order->problem, -EOVERFLOW,
                               "page %" PRIu32 " is already pinned %d times", page, PINS_MAX);
        pinned += pager->pages.at[page].pins == 0;
    }
    return check_room(pager, pager->budget, pinned, &order->problem);
}

static int pin(struct pager *pager, struct order *order)
{
    int error = check_pin(pager, order);

    if (error)
        return error;
    for (uint32_t page = order->span.first; page < span_end(order->span); page++) {
        pager->pinned += pager->pages.at[page].pins++ == 0;
        if (pager->pages.at[page].place == PAGE_ABSENT)
            pagein_hint(pager, page, false);
    }
    divide_budget(pager);
    pageout_allow_writes(pager, order->span);
    order->pages_left = order->span.count;
    return WAITS;
}

static void release_pins(struct pager *pager, struct span span)
{
    for (uint32_t page = span.first; page < span_end(span); page++) {
        struct page *entry = &pager->pages.at[page];

        if (entry->pins == 0 || --entry->pins > 0)
            continue;
        pager->pinned--;
        pagein_cancel(pager, page);
        if (entry->place == PAGE_PINNED)
            replacement_admit(pager, page);
    }
    divide_budget(pager);
}

static int unpin(struct pager *pager, struct order *order)
{
    for (uint32_t page = order->span.first; page < span_end(order->span); page++)
        if (pager->pages.at[page].pins == 0)
            return problem_set(&order->problem, -EINVAL, "page %" PRIu32 " is not pinned", page);
    release_pins(pager, order->span);
    return 0;
}

static int resize(struct pager *pager, struct order *order)
{
    int error = check_room(pager, order->budget_pages, pager->pinned, &order->problem);

    if (error)
        return error;
    orders_set_budget(pager, order->budget_pages);
    order->pages_left = UINT32_MAX;
    return WAITS;
}

static int set_chooser(struct pager *pager, const struct order *order)
{
    pager->replacement.chooser = order->chooser;
    pager->replacement.context = order->context;
    return 0;
}

static int count(const struct pager *pager, struct rpswap_counters *counters)
{
    *counters = pager->counters;
    counters->budget_bytes = bytes_of_pages(pager->budget);
    counters->resident_bytes =
        bytes_of_pages(pages_held(&pager->pages) - count_in(pager, PAGE_READING));
    counters->pinned_bytes = bytes_of_pages(pager->pinned);
    counters->pages_lost = count_in(pager, PAGE_LOST);
    return 0;
}

static int carry_out(struct pager *pager, struct order *order)
{
    switch (order->kind) {
    case ORDER_ADVISE:
        return advise(pager, order);
    case ORDER_PIN:
        return pin(pager, order);
    case ORDER_UNPIN:
        return unpin(pager, order);
    case ORDER_RESIZE:
        return resize(pager, order);
    case ORDER_SET_CHOOSER:
        return set_chooser(pager, order);
    default:
        return count(pager, &order->counters);
    }
}

static void answer(struct order *order, int error)
{
    list_remove(&order->link);
    order->error = error;
    mailbox_answer(&order->letter);
}

void orders_begin(struct pager *pager, struct order *order)
{
    order->span = span_before(order->span, pager->pages.count);
    list_append(&pager->orders, &order->link);

    int result = carry_out(pager, order);

    if (result != WAITS)
        answer(order, result);
}

/* Returns 0, WAITS, or why it is no use to wait. */
static int note_progress(const struct pager *pager, struct order *order, uint32_t pages_left)
{
    if (pages_left < order->pages_left)
        order->idle_ticks = 0;
    order->pages_left = pages_left;
    if (pages_left == 0)
        return 0;
    if (pager->export->error)
        return export_check(pager->export, &order->problem);
    if (order->idle_ticks <= PATIENCE_TICKS)
        return WAITS;
    return problem_set(&order->problem, -ETIMEDOUT,
                       "the export has not answered in time, or keeps refusing writes");
}

static int follow_pin(struct pager *pager, struct order *order)
{
    const struct page *entries = pager->pages.at;
    uint32_t end = span_end(order->span), page = end - order->pages_left;

    while (page < end && page_is_resident(&entries[page]))
        page++;

    int result = note_progress(pager, order, end - page);

    if (result == WAITS && (entries[page].place == PAGE_ABSENT || entries[page].place == PAGE_LOST))
        result = problem_set(
            &order->problem, -EIO,
            "page %" PRIu32 " cannot be read from the export, or has changed there", page);
    if (result < 0)
        release_pins(pager, order->span);
    return result;
}

static int follow_resize(const struct pager *pager, struct order *order)
{
    return note_progress(pager, order, (uint32_t)excess(pages_held(&pager->pages), pager->budget));
}

void orders_run(struct pager *pager)
{
    list_for_each (at, &pager->orders) {
        struct order *order = container_of(at, struct order, link);
        int result =
            order->kind == ORDER_PIN ? follow_pin(pager, order) : follow_resize(pager, order);

        if (result != WAITS)
            answer(order, result);
    }
}

void orders_tick(struct pager *pager)
{
    list_for_each (at, &pager->orders)
        container_of(at, struct order, link)->idle_ticks++;
}
