#include "rpclient/core/paging/read.h"

#include "proto/seal.h"
#include "rpclient/core/paging/paging.h"

#include <errno.h>

#define HEDGE_MAX (20 * MILLISECOND)

enum {
    STALLED_READS_MAX = 32, /* more would tie up the ops that other pages need */
};

void read_blame(struct op *op, unsigned holder, const char *what)
{
    struct paging *paging = op->paging;

    if (op->stretch->unverified & holder_bit(holder)) {
        context_blame(paging->context, CAUSE_DIAGNOSIS, ROLLBACK_TEXT);
        return;
    }
    if (holder == DISK)
        context_blame(paging->context, CAUSE_DIAGNOSIS, "the disk %s page %u", what, op->page);
    else
        context_blame(paging->context, CAUSE_DIAGNOSIS, "lender %s %s page %u",
                      op_session(op, holder)->name, what, op->page);
    if (paging->stats.bad_pages++ == 0)
        io_log(paging->context->io, LEVEL_ERROR, "%s; status counts any more",
               paging->context->cause.text);
}

static void disown_copy(struct op *op, unsigned holder, const char *what)
{
    struct paging *paging = op->paging;
    struct page_entry entry = paging->map.entries[op->page];
    const struct fill *fill = &op->stretch->fill;

    read_blame(op, holder, what);
    if (fill->kind == FILL_FORWARD && fill->source == holder)
        op->stretch->damaged |= holder_bit(fill->target);
    /* Saved first, or a successor would try to mend the page with a forward. */
    op->stretch->damaged |= holder_bit(holder);
    stretch_changed(paging, op->stretch);
    page_map_set(&paging->map, op->page, entry.version, entry.copies & holder_others(holder));
}

bool read_accept(struct op *op, unsigned holder, enum rpp_status status, uint8_t data[PAGE_BYTES])
{
    if (status != RPP_OK)
        disown_copy(op, holder,
                    holder == DISK ? "cannot read" : "no longer has the acknowledged version of");
    else if (page_open(keyring_key(&op->paging->keyring, op->version), op->page, op->version,
                       op_buffer(op, holder), op_units_read(op, holder), data))
        disown_copy(op, holder, "returned a damaged or stale copy of");
    else
        return true;
    return false;
}

/* A few round trips, with room for one lost datagram to be made good. */
static uint64_t patience_with(const struct op *op, unsigned holder)
{
    if (holder == DISK)
        return HEDGE_MAX;

    const struct rtt *rtt = &op_session(op, holder)->requester.rtt;

    return min_u64(2 * rtt_timeout(rtt, 0), HEDGE_MAX);
}

/*
 * Lower is better. Staying with one lender keeps it awake and the batches whole. After that come
 * the first copy, a mirror, the disk, and last a lender that is overdue or falters.
 */
static unsigned source_rank(const struct op *op, unsigned holder)
{
    if (holder == DISK)
        return 3;

    const struct session *lender = op_session(op, holder);

    if (lender->liveness != LENDER_LIVE ||
        excess(op->paging->context->now, lender->requester.unanswered_since_ns) >
            patience_with(op, holder))
        return 4;
    return lender->id == op->paging->last_source ? 0 : 1U + op->stretch->holders[holder].mirror;
}

unsigned read_best_source(const struct op *op, holder_set sources)
{
    unsigned best = holder_first(sources);

    for_each_holder (i, sources & holder_others(best))
        if (source_rank(op, i) < source_rank(op, best))
            best = i;
    return best;
}

static void ask_first(struct op *op, holder_set sources)
{
    unsigned source = read_best_source(op, sources);

    op_send(op, source, RECORD_READ, 0);
    if (sources & holder_others(source)) {
        op->hedge_at_ns = op->paging->context->now + patience_with(op, source);
        list_move_to_end(&op->paging->unhedged, &op->hedge_link);
    }
}

/* A lender that falters is asked only for a page that no other holder in reach has. */
static holder_set sources_of(const struct op *op)
{
    const struct paging *paging = op->paging;
    holder_set copies = paging->map.entries[op->page].copies;
    holder_set readable = stretch_readable(paging, op->stretch);

    if (paging->disk_state == DISK_STALLED && disk_buffers(paging->context->config.disk, op->page))
        readable |= holder_bit(DISK);
    if (copies & readable || op->io->optional)
        return copies & readable;

    holder_set working = copies & stretch_faltering(op->paging, op->stretch, FAULT_READS_STALL);

    return working ? working : copies & stretch_faltering(op->paging, op->stretch, 0);
}

/* Returns false if the read would be one too many of those that may never be answered. */
static bool admit(struct op *op, holder_set sources)
{
    struct paging *paging = op->paging;

    if (op->stalled || sources & (stretch_sources(op->paging, op->stretch) | holder_bit(DISK)))
        return true;
    if (paging->stalled_reads == STALLED_READS_MAX)
        return false;
    op->stalled = true;
    paging->stalled_reads++;
    return true;
}

static void advance(struct op *op)
{
    holder_set sources = sources_of(op);

    op_cancel(op, (holder_set)~sources);
    if (!op->paging->map.entries[op->page].copies)
        op_finish(op, -EIO);
    else if (!sources && op->io->optional)
        op_finish(op, -EAGAIN);
    else if (!sources || !admit(op, sources))
        op_park(op);
    else if (!op->in_flight)
        ask_first(op, sources);
}

static void replied(struct op *op, unsigned holder, enum rpp_status status)
{
    if (!read_accept(op, holder, status, op->io->data)) {
        advance(op);
        return;
    }
    if (holder != DISK)
        op->paging->last_source = op_session(op, holder)->id;
    op->io->packed_bytes = (uint16_t)(op_units_read(op, holder) * UNIT_BYTES);
    op_finish(op, 0);
}

static const struct op_kind read_kind = {OP_READING, advance, replied};

void read_start(struct paging *paging, struct page_io *io)
{
    uint64_t version = page_map_get(&paging->map, io->page).version;

    if (version == 0) {
        memset(io->data, 0, PAGE_BYTES);
        io->packed_bytes = 0;
        op_complete_io(paging, io, 0);
        return;
    }
    struct op *op = op_new(paging, &read_kind, io->page, version);

    op->io = io;
    advance(op);
}

/* The list is only nearly in order of time, but no hedge is later than HEDGE_MAX. */
uint64_t reads_hedge(struct paging *paging)
{
    struct list *unhedged = &paging->unhedged;

    while (!list_empty(unhedged)) {
        struct op *op = container_of(unhedged->next, struct op, hedge_link);
        holder_set others = sources_of(op) & (holder_set)~op->in_flight;

        if (paging->context->now < op->hedge_at_ns)
            return op->hedge_at_ns;
        list_remove(&op->hedge_link);
        if (others && holder_count(op->in_flight) < 2) {
            op_send(op, read_best_source(op, others), RECORD_READ, 0);
            paging->stats.hedged_reads++;
        }
    }
    return NEVER;
}
