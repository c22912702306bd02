/*
 * The fills that the client does itself, in one pass over a stretch. Errands take no lock: they
 * leave alone a page that is being written, since that write reaches the target anyway.
 */
#include "rpclient/state.h"

enum {
    PAGES_PER_RUN = 1024, /* looked at */
};

/* Its fill may have been cancelled, and another begun. */
static bool is_wanted(const struct op *op)
{
    return op->stretch->fill.kind != FILL_NONE && op->stretch->fill.serial == op->serial;
}

static void end_errand(struct op *op)
{
    if (is_wanted(op))
        op->stretch->fill.errands--;
    op_free(op);
}

static void advance_sweep(struct op *op)
{
    unsigned target = op->stretch->fill.target;

    /* A lender that is out of memory refuses a fence, and keeps the page. */
    if (is_wanted(op) && op->refused)
        fill_postpone(op->client, op->stretch);
    if (!is_wanted(op) || op->acked)
        end_errand(op);
    else if (!op->in_flight)
        op_send(op, target, RECORD_DISCARD,
                op->stretch->exposed & holder_bit(target) ? RECORD_FENCE : 0);
}

static const struct op_kind sweep_kind = {OP_BULK, advance_sweep, op_note_reply};

static bool is_current(const struct op *op)
{
    struct page_entry entry = op->client->map.entries[op->page];

    return entry.version == op->version && !entry.writing;
}

/* A copy reads the sealed page, checks it, and writes it as it is. It has `units` in between. */
static void advance_copy(struct op *op)
{
    struct stretch *stretch = op->stretch;
    holder_set sources =
        op->client->map.entries[op->page].copies & stretch_sources(op->client, stretch);

    if (!is_wanted(op) || !is_current(op) || (!op->units && !sources)) {
        end_errand(op);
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
    struct page_map *map = &op->client->map;
    uint8_t plain[PAGE_BYTES];

    /* A disk may read later what it cannot now, and nobody is waiting for the page. */
    bool try_later =
        holder == DISK && status != RPP_OK && map->entries[op->page].copies == holder_bit(DISK);

    if (!is_current(op)) {
        end_errand(op);
    } else if (try_later) {
        read_blame(op, DISK, "cannot read");
        end_errand(op);
    } else if (!op->units) {
        if (read_accept(op, holder, status, plain))
            op->units = op_units_read(op, holder);
        advance_copy(op);
    } else if (status == RPP_OVERTAKEN && is_wanted(op)) {
        /* A run that was rolled back left a later version there. Remove it, for the next pass. */
        op->kind = &sweep_kind;
        op->version = keyring_draw_bare(&op->client->pager.keyring);
        op_send(op, holder, RECORD_DISCARD, 0);
    } else {
        if (status == RPP_OK)
            page_map_set(map, op->page, op->version,
                         map->entries[op->page].copies | holder_bit(holder));
        end_errand(op);
    }
}

static const struct op_kind copy_kind = {OP_BULK, advance_copy, copy_replied};

static void advance_verify(struct op *op)
{
    if (!is_wanted(op) || !is_current(op))
        end_errand(op);
    else if (!op->in_flight)
        op_send(op, op->stretch->fill.target, RECORD_READ, 0);
}

static void verify_replied(struct op *op, unsigned holder, enum rpp_status status)
{
    uint8_t plain[PAGE_BYTES];

    if (is_current(op))
        read_accept(op, holder, status, plain);
    end_errand(op);
}

static const struct op_kind verify_kind = {OP_BULK, advance_verify, verify_replied};

static void begin_errand(struct client *client, const struct op_kind *kind, uint32_t page,
                         uint64_t version)
{
    struct op *op = op_new(client, kind, page, version);

    op->serial = op->stretch->fill.serial;
    op->stretch->fill.errands++;
    kind->advance(op);
}

static void visit(struct client *client, const struct fill *fill, uint32_t page)
{
    struct page_entry entry = client->map.entries[page];

    if (entry.writing)
        return;
    /* Any later write of the page will have a later version than the sweep's discard. */
    if (fill->kind == FILL_SWEEP && entry.version == 0)
        begin_errand(client, &sweep_kind, page, keyring_draw_bare(&client->pager.keyring));
    if (fill->kind == FILL_COPY && entry.copies && !(entry.copies & holder_bit(fill->target)))
        begin_errand(client, &copy_kind, page, entry.version);
    if (fill->kind == FILL_VERIFY && entry.copies & holder_bit(fill->target))
        begin_errand(client, &verify_kind, page, entry.version);
}

static bool is_own_pass(const struct stretch *stretch)
{
    return stretch && stretch->fill.kind != FILL_FORWARD;
}

static bool has_pages_left(const struct client *client, const struct stretch *stretch)
{
    return stretch->fill.next_page < page_map_stretch_end(&client->map, stretch->index);
}

static void run_pass(struct client *client, struct stretch *stretch)
{
    struct fill *fill = &stretch->fill;

    for (unsigned i = 0; i < PAGES_PER_RUN && has_pages_left(client, stretch) &&
                         op_available(&client->ops, OP_BULK);
         i++)
        visit(client, fill, fill->next_page++);
    if (!has_pages_left(client, stretch) && fill->errands == 0)
        fill_passed(client, stretch);
}

void errands_run(struct client *client)
{
    for (unsigned i = 0; i < FILLS_MAX; i++)
        if (is_own_pass(client->filling[i]))
            run_pass(client, client->filling[i]);
}

bool errands_have_work(const struct client *client)
{
    for (unsigned i = 0; i < FILLS_MAX; i++) {
        const struct stretch *stretch = client->filling[i];

        if (is_own_pass(stretch) &&
            (has_pages_left(client, stretch) ? op_available(&client->ops, OP_BULK)
                                             : stretch->fill.errands == 0))
            return true;
    }
    return false;
}
