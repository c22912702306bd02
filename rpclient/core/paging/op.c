#include "rpclient/core/paging/op.h"

#include "rpclient/core/paging/paging.h"

#include <errno.h>

void op_pool_init(struct op_pool *pool)
{
    list_init(&pool->free);
    list_init(&pool->active);
    for (unsigned i = 0; i < PAGING_OPS; i++)
        pool->free_spares[i] = pool->spares[i];
}

bool op_available(const struct op_pool *pool, enum op_class class)
{
    return pool->active_count[class] < (class == OP_BULK ? BULK_OPS : PAGING_OPS);
}

struct op *op_new(struct paging *paging, const struct op_kind *kind, uint32_t page,
                  uint64_t version)
{
    struct op_pool *pool = &paging->ops;
    struct op *op = list_empty(&pool->free) ? &pool->ops[pool->touched++]
                                            : container_of(list_pop(&pool->free), struct op, link);

    op->kind = kind;
    op->paging = paging;
    op->stretch = paging_stretch_of(paging, page);
    op->io = NULL;
    op->page = page;
    op->version = version;
    op->units = op->acked = op->refused = 0;
    op->stalled = false;
    op->spare =
        kind->class == OP_READING ? pool->free_spares[pool->active_count[OP_READING]] : NULL;
    list_init(&op->hedge_link);
    list_append(&pool->active, &op->link);
    pool->active_count[kind->class]++;
    return op;
}

void op_free(struct op *op)
{
    struct op_pool *pool = &op->paging->ops;

    op_cancel(op, ALL_HOLDERS);
    op->paging->stalled_reads -= op->stalled;
    list_remove(&op->hedge_link);
    list_remove(&op->link);
    list_prepend(&pool->free, &op->link);
    pool->active_count[op->kind->class]--;
    if (op->spare)
        pool->free_spares[pool->active_count[OP_READING]] = op->spare;
}

static void end_write(struct paging *paging, uint32_t page)
{
    struct page_entry entry = page_map_get(&paging->map, page);

    if (!entry.writing)
        return;
    /* It failed. It may have landed, and a sweep may have skipped the page on its account. */
    if (entry.version == 0)
        stretch_note_unswept(paging, page, stretch_lenders(paging_stretch_of(paging, page)));
    page_map_set_writing(&paging->map, page, false);
}

void op_complete_io(struct paging *paging, struct page_io *io, int error)
{
    struct paging_stats *stats = &paging->stats;

    stats->reads += io->op == PAGE_READ;
    stats->writes += io->op == PAGE_WRITE;
    stats->discards += io->op == PAGE_DISCARD;
    if (io->op == PAGE_READ || io->op == PAGE_WRITE)
        histogram_add(io->op == PAGE_READ ? &stats->read_latency : &stats->write_latency,
                      excess(paging->context->now, io->submitted_ns), paging->context->now);
    if (error && error != -EAGAIN)
        *(io->op == PAGE_READ ? &stats->read_errors : &stats->write_errors) += 1;
    if (error && io->op == PAGE_WRITE)
        stats->roomless_writes +=
            paging_stretch_of(paging, io->page)->hopeless && !paging_disk_works(paging);
    if (io->op == PAGE_WRITE || io->op == PAGE_DISCARD)
        end_write(paging, io->page);
    io->done(io, error);
}

void op_finish(struct op *op, int error)
{
    op_free(op);
    op_complete_io(op->paging, op->io, error);
}

void op_park(struct op *op)
{
    op_free(op);
    list_append(&op->paging->parked, &op->io->link);
    if (op->stretch->unverified)
        op->paging->expiry_ns =
            min_u64(op->paging->expiry_ns,
                    op->io->submitted_ns + op->paging->context->config.write_timeout_ns);
}

struct session *op_session(const struct op *op, unsigned holder)
{
    return paging_session_of(op->paging, op->stretch, holder);
}

static void on_reply(struct request *request, enum rpp_status status, uint64_t now)
{
    struct transfer *transfer = container_of(request, struct transfer, request);
    struct op *op = transfer->op;
    unsigned holder = (unsigned)(transfer - op->transfers);

    (void)now;
    op->in_flight &= holder_others(holder);
    /* Dropping a holder has every op looked at again, this one too. */
    if (status == RPP_NO_LEASE)
        ops_lose_holder(op->paging, op->stretch, holder);
    else
        op->kind->replied(op, holder, status);
}

static void on_disk_reply(struct disk_request *request, int error)
{
    struct op *op = container_of(request, struct op, disk_request);

    op->in_flight &= holder_others(DISK);
    op->kind->replied(op, DISK, error ? RPP_NO_PAGE : RPP_OK);
}

const uint8_t *op_buffer(const struct op *op, unsigned holder)
{
    return holder == DISK ? op->disk_request.sealed : op->transfers[holder].request.sealed;
}

uint8_t op_units_read(const struct op *op, unsigned holder)
{
    return holder == DISK ? op->disk_request.units : op->transfers[holder].request.units;
}

static void send_to_disk(struct op *op, enum record_type type, uint8_t *sealed)
{
    op->disk_request = (struct disk_request){
        .write = type == RECORD_WRITE,
        .units = op->units,
        .page = op->page,
        .sealed = sealed,
        .done = on_disk_reply,
    };
    disk_submit(op->paging->context->config.disk, &op->disk_request);
    op->paging->disk_has_work = true;
}

static void send_to_lender(struct op *op, unsigned holder, enum record_type type, uint8_t flags,
                           uint8_t *sealed)
{
    const struct holder *to = &op->stretch->holders[holder];
    struct transfer *transfer = &op->transfers[holder];

    transfer->op = op;
    transfer->request = (struct request){
        .type = (uint8_t)type,
        .flags = flags | (op->kind->class == OP_BULK ? RECORD_BULK : 0),
        .units = op->units,
        .lease = to->lease,
        .page = op->page - op->stretch->index * op->paging->map.stretch_pages,
        .version = op->version,
        .sealed = sealed,
        .done = on_reply,
    };
    requester_submit(&op_session(op, holder)->requester, &transfer->request);
}

void op_send(struct op *op, unsigned holder, enum record_type type, uint8_t flags)
{
    bool taken = type == RECORD_READ && op->in_flight &&
                 op_buffer(op, holder_first(op->in_flight)) == op->sealed;
    uint8_t *sealed = taken ? op->spare : op->sealed;

    if (holder == DISK)
        send_to_disk(op, type, sealed);
    else
        send_to_lender(op, holder, type, flags, sealed);
    op->in_flight |= holder_bit(holder);
}

void op_cancel(struct op *op, holder_set holders)
{
    for_each_holder (i, op->in_flight & holders) {
        if (i == DISK)
            disk_cancel(op->paging->context->config.disk, &op->disk_request);
        else
            request_cancel(&op->transfers[i].request);
    }
    op->in_flight &= (holder_set)~holders;
}

void op_note_reply(struct op *op, unsigned holder, enum rpp_status status)
{
    *(status == RPP_OK ? &op->acked : &op->refused) |= holder_bit(holder);
    op->kind->advance(op);
}

void ops_advance_all(struct paging *paging)
{
    list_for_each (at, &paging->ops.active) {
        struct op *op = container_of(at, struct op, link);

        op->kind->advance(op);
    }
}

void ops_retry_refused(struct paging *paging, struct stretch *stretch, unsigned index)
{
    list_for_each (at, &paging->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->stretch == stretch && op->kind->class == OP_WRITING)
            op->refused &= holder_others(index);
    }
    stretch->refused &= holder_others(index);
    stretch->hopeless = false;
}

void ops_detach_holder(struct paging *paging, struct stretch *stretch, unsigned index)
{
    list_for_each (at, &paging->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->stretch != stretch)
            continue;
        op_cancel(op, holder_bit(index));
        op->acked &= holder_others(index);
        op->refused &= holder_others(index);
    }
    stretch_forget(paging, stretch, index);
}

void ops_lose_holder(struct paging *paging, struct stretch *stretch, unsigned index)
{
    if (stretch->unverified & holder_bit(index))
        context_blame(paging->context, CAUSE_DIAGNOSIS, ROLLBACK_TEXT);
    else
        context_blame(paging->context, CAUSE_DIAGNOSIS, "lender %s has dropped a lease",
                      paging_session_of(paging, stretch, index)->name);
    ops_detach_holder(paging, stretch, index);
}
