#include "rpclient/core/paging/write.h"

#include "proto/seal.h"
#include "rpclient/core/paging/paging.h"

#include <errno.h>

/* How long a write waits for room for another copy, and for its only one. */
#define COPY_WAIT (2 * SECOND)
#define ROOM_WAIT (10 * SECOND)

/* A holder that is being filled may yet be sent an older version of a discarded page. */
static uint8_t discard_flags(const struct stretch *stretch, unsigned holder)
{
    return ((stretch->partial | stretch->unsettled) & holder_bit(holder)) ||
                   stretch->fill.kind != FILL_NONE
               ? RECORD_FENCE
               : 0;
}

/* Sends to each of `targets` that has yet to answer. Returns whether any is awaited. */
static bool send_to_all(struct op *op, holder_set targets, enum record_type type)
{
    holder_set awaited = targets & (holder_set) ~(op->acked | op->refused);

    op_cancel(op, (holder_set)~awaited);
    for_each_holder (i, awaited & ~op->in_flight)
        op_send(op, i, type,
                type == RECORD_DISCARD ? discard_flags(op->stretch, i) : RECORD_RECEIPT);
    return awaited != 0;
}

static void finish_write(struct op *op)
{
    page_map_set(&op->paging->map, op->page, op->version, op->acked);
    stretch_sample(op->paging, op->stretch, op->units);
    op_finish(op, 0);
}

/* Placement may yet find another holder, or make room on one that has refused. */
static bool awaits_room(struct op *op, holder_set targets)
{
    const struct context *context = op->paging->context;
    struct stretch *stretch = op->stretch;
    unsigned copies = holder_count(op->acked & targets);
    holder_set elastic = 0;

    for_each_holder (i, op->refused & targets & holder_others(DISK))
        if (op_session(op, i)->elastic)
            elastic |= holder_bit(i);
    if (elastic & ~stretch->refused) {
        stretch->refused |= elastic;
        stretch->hopeless = false;
        stretch_changed(op->paging, stretch);
    }
    return elastic && !stretch->hopeless && copies < config_needs(&context->config).copies &&
           context->now < op->io->submitted_ns + (copies ? COPY_WAIT : ROOM_WAIT);
}

/* A write is done when every holder that can take it has it. The map changes only then. */
static void advance_write(struct op *op)
{
    holder_set targets = stretch_targets(op->paging, op->stretch);

    if (send_to_all(op, targets, RECORD_WRITE) || (op->refused && awaits_room(op, targets)))
        return;
    for_each_holder (i, op->refused) {
        const struct session *lender = op_session(op, i);

        context_blame(op->paging->context, CAUSE_DIAGNOSIS, "lender %s %s", lender->name,
                      lender->elastic ? "has no more room" : "is out of memory");
        if (op->acked || !lender->elastic)
            stretch_changed(op->paging, op->stretch);
    }
    if (op->acked & targets)
        finish_write(op);
    else if (targets)
        op_finish(op, -ENOSPC);
    else if (op->paging->refusing)
        op_finish(op, -EIO);
    else
        op_park(op);
}

/* Only another run of this client can have overtaken a write. It starts again, as a new version. */
static void write_replied(struct op *op, unsigned holder, enum rpp_status status)
{
    if (status != RPP_OVERTAKEN) {
        op_note_reply(op, holder, status);
        return;
    }
    if (op->version > op_session(op, holder)->foreign_version)
        op->paging->overtaken = true;
    stretch_changed(op->paging, op->stretch);
    op_park(op);
}

/* A forward that began meanwhile may have brought the page back, and a sweep will have skipped it.
 */
static void finish_discard(struct op *op)
{
    holder_set clean = op->serial == op->stretch->fill.serial ? op->acked : 0;

    stretch_note_unswept(op->paging, op->page, stretch_lenders(op->stretch) & (holder_set)~clean);
    page_map_set_writing(&op->paging->map, op->page, false);
    op_finish(op, 0);
}

static void advance_discard(struct op *op)
{
    if (!send_to_all(op, stretch_live(op->paging, op->stretch), RECORD_DISCARD))
        finish_discard(op);
}

static const struct op_kind write_kind = {OP_WRITING, advance_write, write_replied};
static const struct op_kind discard_kind = {OP_WRITING, advance_discard, op_note_reply};

void write_expire(struct op *op)
{
    struct paging *paging = op->paging;

    stretch_changed(paging, op->stretch);
    if (op->kind == &discard_kind) {
        finish_discard(op);
    } else if (op->acked) {
        context_blame(paging->context, CAUSE_DIAGNOSIS,
                      "a copy was not written within --write-timeout");
        finish_write(op);
    } else {
        op_finish(op, -EIO);
    }
}

bool write_is_discarding(const struct paging *paging, const struct stretch *stretch)
{
    list_for_each (at, &paging->ops.active) {
        const struct op *op = container_of(at, struct op, link);

        if (op->stretch == stretch && op->kind == &discard_kind)
            return true;
    }
    return false;
}

/* The page stays `writing` until the lenders know, so that a successor will tell them again. */
static bool clear_page(struct page_map *map, uint32_t page)
{
    struct page_entry entry = page_map_get(map, page);

    if (entry.version == 0)
        return entry.writing;
    page_map_set_writing(map, page, true);
    page_map_set(map, page, 0, 0);
    return true;
}

/* The map alone makes a page read as zeros. Telling the lenders only frees their memory. */
static void start_discard(struct paging *paging, struct page_io *io)
{
    if (!clear_page(&paging->map, io->page)) {
        op_complete_io(paging, io, 0);
        return;
    }
    struct op *op = op_new(paging, &discard_kind, io->page, keyring_draw_bare(&paging->keyring));

    op->io = io;
    op->serial = op->stretch->fill.serial;
    advance_discard(op);
}

void write_start(struct paging *paging, struct page_io *io)
{
    if (io->op == PAGE_DISCARD || page_is_zero(io->data)) {
        io->packed_bytes = 0;
        start_discard(paging, io);
        return;
    }
    struct keyring *keyring = &paging->keyring;
    uint64_t version = keyring_draw(keyring, paging->context->now);

    if (version == 0) {
        op_complete_io(paging, io, -EOVERFLOW);
        return;
    }
    struct op *op = op_new(paging, &write_kind, io->page, version);

    op->io = io;
    op->units = page_seal(keyring_key(keyring, version), io->page, version, io->data, op->sealed);
    page_map_set_writing(&paging->map, io->page, true);
    io->packed_bytes = (uint16_t)(op->units * UNIT_BYTES);
    paging->stats.sealed_pages++;
    paging->stats.sealed_bytes += sealed_bytes(op->units);
    advance_write(op);
}

void write_expire_waiting(struct paging *paging, struct page_io *io)
{
    if (io->op == PAGE_WRITE) {
        op_complete_io(paging, io, -EIO);
        return;
    }
    clear_page(&paging->map, io->page);
    op_complete_io(paging, io, 0);
}
