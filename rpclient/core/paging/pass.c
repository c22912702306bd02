#include "rpclient/core/paging/pass.h"

#include "rpclient/core/paging/fill.h"
#include "rpclient/core/paging/paging.h"
#include "rpclient/core/paging/read.h"

enum {
    PAGES_PER_RUN = 1024, /* looked at */
};

/* Its fill may have been cancelled, and another begun. */
static bool is_wanted(const struct op *op)
{
    return op->stretch->fill.kind != FILL_NONE && op->stretch->fill.serial == op->serial;
}

static void end_op(struct op *op)
{
    if (is_wanted(op))
        op->stretch->fill.ops--;
    op_free(op);
}

static void advance_sweep(struct op *op)
{
    unsigned target = op->stretch->fill.target;

    /* A lender that is out of memory refuses a fence, and keeps the page. */
    if (is_wanted(op) && op->refused)
        fill_postpone(op->paging, op->stretch);
    if (!is_wanted(op) || op->acked)
        end_op(op);
    else if (!op->in_flight)
        op_send(op, target, RECORD_DISCARD,
                op->stretch->unsettled & holder_bit(target) ? RECORD_FENCE : 0);
}

static const struct op_kind sweep_kind = {OP_BULK, advance_sweep, op_note_reply};

static bool is_current(const struct op *op)
{
    struct page_entry entry = op->paging->map.entries[op->page];

    return entry.version == op->version && !entry.writing;
}

/* A copy reads the sealed page, checks it, and writes it as it is. It has `units` in between. */
static void advance_copy(struct op *op)
{
    struct stretch *stretch = op->stretch;
    holder_set sources =
        op->paging->map.entries[op->page].copies & stretch_sources(op->paging, stretch);

    if (!is_wanted(op) || !is_current(op) || (!op->units && !sources)) {
        end_op(op);
    } else if (op->units) {
        if (!op->in_flight)
            op_send(op, stretch->fill.target, RECORD_WRITE, RECORD_REPAIR | RECORD_RECEIPT);
    } else {
        op_cancel(op, (holder_set)~sources);
        if (!op->in_flight)
            op_send(op, read_best_source(op, sources), RECORD_READ, 0);
    }
}

static void copy_replied(struct op *op, unsigned holder, enum rpp_status status)
{
    struct page_map *map = &op->paging->map;
    uint8_t plain[PAGE_BYTES];

    /* A disk may read later what it cannot now, and nobody is waiting for the page. */
    bool try_later =
        holder == DISK && status != RPP_OK && map->entries[op->page].copies == holder_bit(DISK);

    if (!is_current(op)) {
        end_op(op);
    } else if (try_later) {
        read_blame(op, DISK, "cannot read");
        end_op(op);
    } else if (!op->units) {
        if (read_accept(op, holder, status, plain))
            op->units = op_units_read(op, holder);
        advance_copy(op);
    } else if (status == RPP_OVERTAKEN && is_wanted(op)) {
        /* A run that was rolled back left a later version there. Remove it, for the next pass. */
        op->kind = &sweep_kind;
        op->version = keyring_draw_bare(&op->paging->keyring);
        op_send(op, holder, RECORD_DISCARD, 0);
    } else {
        /* A page that was lost meanwhile is back, with fewer copies than the planner has counted.
         */
        if (!map->entries[op->page].copies)
            stretch_changed(op->paging, op->stretch);
        if (status == RPP_OK)
            page_map_set(map, op->page, op->version,
                         map->entries[op->page].copies | holder_bit(holder));
        end_op(op);
    }
}

static const struct op_kind copy_kind = {OP_BULK, advance_copy, copy_replied};

static void advance_verify(struct op *op)
{
    if (!is_wanted(op) || !is_current(op))
        end_op(op);
    else if (!op->in_flight)
        op_send(op, op->stretch->fill.target, RECORD_READ, 0);
}

static void verify_replied(struct op *op, unsigned holder, enum rpp_status status)
{
    uint8_t plain[PAGE_BYTES];

    if (is_current(op))
        read_accept(op, holder, status, plain);
    end_op(op);
}

static const struct op_kind verify_kind = {OP_BULK, advance_verify, verify_replied};

static void begin_op(struct paging *paging, const struct op_kind *kind, uint32_t page,
                     uint64_t version)
{
    struct op *op = op_new(paging, kind, page, version);

    op->serial = op->stretch->fill.serial;
    op->stretch->fill.ops++;
    kind->advance(op);
}

static void visit(struct paging *paging, const struct fill *fill, uint32_t page)
{
    struct page_entry entry = paging->map.entries[page];

    if (entry.writing)
        return;
    /* Any later write of the page will have a later version than the sweep's discard. */
    if (fill->kind == FILL_SWEEP && entry.version == 0)
        begin_op(paging, &sweep_kind, page, keyring_draw_bare(&paging->keyring));
    if (fill->kind == FILL_COPY && entry.copies && !(entry.copies & holder_bit(fill->target)))
        begin_op(paging, &copy_kind, page, entry.version);
    if (fill->kind == FILL_VERIFY && entry.copies & holder_bit(fill->target))
        begin_op(paging, &verify_kind, page, entry.version);
}

static bool is_own_pass(const struct stretch *stretch)
{
    return stretch && stretch->fill.kind != FILL_FORWARD;
}

static bool has_pages_left(const struct paging *paging, const struct stretch *stretch)
{
    return stretch->fill.next_page < page_map_stretch_end(&paging->map, stretch->index);
}

static void run_pass(struct paging *paging, struct stretch *stretch)
{
    struct fill *fill = &stretch->fill;

    if (fill->kind != FILL_SWEEP)
        fill->next_page = page_map_skip(&paging->map, fill->next_page,
                                        page_map_stretch_end(&paging->map, stretch->index));
    for (unsigned i = 0; i < PAGES_PER_RUN && has_pages_left(paging, stretch) &&
                         op_available(&paging->ops, OP_BULK);
         i++)
        visit(paging, fill, fill->next_page++);
    if (!has_pages_left(paging, stretch) && fill->ops == 0)
        fill_passed(paging, stretch);
}

void passes_run(struct paging *paging)
{
    for (unsigned i = 0; i < FILLS_MAX; i++)
        if (is_own_pass(paging->filling[i]))
            run_pass(paging, paging->filling[i]);
}

bool passes_have_work(const struct paging *paging)
{
    for (unsigned i = 0; i < FILLS_MAX; i++) {
        const struct stretch *stretch = paging->filling[i];

        if (is_own_pass(stretch) &&
            (has_pages_left(paging, stretch) ? op_available(&paging->ops, OP_BULK)
                                             : stretch->fill.ops == 0))
            return true;
    }
    return false;
}
