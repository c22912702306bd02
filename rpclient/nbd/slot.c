#include "rpclient/nbd/slot.h"

#include <errno.h>

struct slot *slot_take(struct nbd_request *request)
{
    struct slot *slot = pool_take(nbd_request_pool(request));

    slot->request = request;
    slot->io.page = request->next_page++;
    slot->io.data = slot->bytes;
    slot->loaded = false;
    request->held++;
    return slot;
}

void slot_put(struct slot *slot)
{
    struct pool *pool = nbd_request_pool(slot->request);

    if (slot->spare)
        pool_put(pool, slot->spare);
    slot->spare = NULL;
    slot->request->held--;
    pool_put(pool, slot);
}

void slot_put_all(struct nbd_request *request)
{
    list_for_each (at, &request->slots)
        slot_put(container_of(at, struct slot, link));
}

static void submit(struct nbd_request *request, struct page_io *io, enum page_op op,
                   void (*done)(struct page_io *, int))
{
    struct nbd_export *export = request->queue->export;

    io->op = op;
    io->done = done;
    request->in_flight++;
    export->submitted++;
    export->layer->submit(export->layer, io);
}

static enum nbd_error error_from_errno(int error)
{
    switch (error) {
    case -ENOSPC:
        return NBD_ENOSPC;
    case -ENOMEM:
        return NBD_ENOMEM;
    case -ESHUTDOWN:
        return NBD_ESHUTDOWN;
    default:
        return NBD_EIO;
    }
}

static void complete(struct nbd_request *request, int error)
{
    if (error && !request->error)
        request->error = error_from_errno(error);
    request->in_flight--;
    nbd_request_wake(request);
}

static void on_flushed(struct page_io *io, int error)
{
    complete(container_of(io, struct nbd_request, flush), error);
}

static void on_loaded(struct page_io *io, int error)
{
    struct slot *slot = container_of(io, struct slot, io);

    slot->loaded = !error;
    complete(slot->request, error);
}

static void on_slot_finished(struct page_io *io, int error)
{
    struct slot *slot = container_of(io, struct slot, io);

    complete(slot->request, error);
    slot_put(slot);
}

static void on_old_page_loaded(struct page_io *io, int error)
{
    struct slot *slot = container_of(io, struct slot, io);
    struct span span = nbd_request_span(slot->request, io->page);

    if (error) {
        on_slot_finished(io, error);
        return;
    }
    memcpy(io->data + span.from, slot->bytes + span.from, span.size);
    complete(slot->request, 0);
    submit(slot->request, io, PAGE_WRITE, on_slot_finished);
}

void slot_store(struct slot *slot)
{
    struct nbd_request *request = slot->request;

    if (nbd_request_span(request, slot->io.page).size == PAGE_BYTES) {
        submit(request, &slot->io, PAGE_WRITE, on_slot_finished);
        return;
    }
    slot->spare = pool_take(nbd_request_pool(request));
    slot->io.data = slot->spare->bytes;
    submit(request, &slot->io, PAGE_READ, on_old_page_loaded);
}

void slot_zero(struct slot *slot)
{
    struct span span = nbd_request_span(slot->request, slot->io.page);

    if (span.size == PAGE_BYTES) {
        submit(slot->request, &slot->io, PAGE_DISCARD, on_slot_finished);
        return;
    }
    memset(slot->bytes + span.from, 0, span.size);
    slot_store(slot);
}

void slot_load(struct slot *slot)
{
    submit(slot->request, &slot->io, PAGE_READ, on_loaded);
}

void slot_verify(struct slot *slot)
{
    submit(slot->request, &slot->io, PAGE_READ, on_slot_finished);
}

void slot_flush(struct nbd_request *request)
{
    submit(request, &request->flush, PAGE_FLUSH, on_flushed);
}
