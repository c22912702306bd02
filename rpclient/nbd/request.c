#include "rpclient/nbd/request.h"

#include <assert.h>
#include <errno.h>

enum {
    WHOLE_PAGES = POOL_SHARE_SLOTS - 2, /* a longer read or write passes through a window */
    STREAM_WINDOW = 256,
    ZERO_WINDOW = 64,
};

static bool is_read(const struct nbd_request *request)
{
    return request->command.type == NBD_READ;
}

static struct pool *pool_of(const struct nbd_request *request)
{
    struct nbd_export *export = request->queue->export;

    return is_read(request) ? &export->read_pool : &export->write_pool;
}

static void wake(struct nbd_request *request)
{
    if (list_empty(&request->run_link))
        list_append(&request->queue->export->runnable, &request->run_link);
}

struct span nbd_request_span(const struct nbd_request *request, uint32_t page)
{
    const struct nbd_command *command = &request->command;
    uint64_t start = (uint64_t)page * PAGE_BYTES;
    uint64_t from = excess(command->offset, start);
    uint64_t to = min_u64(command->offset + command->length - start, PAGE_BYTES);

    return (struct span){.from = from, .size = to - from};
}

/* Slots and their page I/O */

static struct slot *take_slot(struct nbd_request *request)
{
    struct slot *slot = pool_take(pool_of(request));

    slot->request = request;
    slot->io.page = request->next_page++;
    slot->io.data = slot->bytes;
    slot->loaded = false;
    request->held++;
    return slot;
}

static void put_slot(struct slot *slot)
{
    struct pool *pool = pool_of(slot->request);

    if (slot->spare)
        pool_put(pool, slot->spare);
    slot->spare = NULL;
    slot->request->held--;
    pool_put(pool, slot);
}

static void put_slots(struct nbd_request *request)
{
    list_for_each (at, &request->slots)
        put_slot(container_of(at, struct slot, link));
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
    wake(request);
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
    put_slot(slot);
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

static void store_page(struct slot *slot)
{
    struct nbd_request *request = slot->request;

    if (nbd_request_span(request, slot->io.page).size == PAGE_BYTES) {
        submit(request, &slot->io, PAGE_WRITE, on_slot_finished);
        return;
    }
    slot->spare = pool_take(pool_of(request));
    slot->io.data = slot->spare->bytes;
    submit(request, &slot->io, PAGE_READ, on_old_page_loaded);
}

static void zero_page(struct slot *slot)
{
    struct span span = nbd_request_span(slot->request, slot->io.page);

    if (span.size == PAGE_BYTES) {
        submit(slot->request, &slot->io, PAGE_DISCARD, on_slot_finished);
        return;
    }
    memset(slot->bytes + span.from, 0, span.size);
    store_page(slot);
}

/* Claims and tickets */

static void ask_for_slots(struct nbd_request *request)
{
    const struct nbd_command *command = &request->command;
    struct nbd_queue *queue = request->queue;
    unsigned slots = request->window;

    if (!is_read(request)) { /* a spare for each ragged end */
        slots += command->offset % PAGE_BYTES != 0;
        slots += (command->offset + command->length) % PAGE_BYTES != 0;
    }
    pool_ask(pool_of(request), &request->ticket,
             is_read(request) ? &queue->read_share : &queue->write_share, slots);
    request->ticket.runnable = request->claim.blockers == 0;
}

static void on_granted(struct ticket *ticket)
{
    wake(container_of(ticket, struct nbd_request, ticket));
}

static void on_unblocked(struct claim *claim)
{
    struct nbd_request *request = container_of(claim, struct nbd_request, claim);

    if (is_read(request)) {
        ask_for_slots(request);
    } else {
        request->ticket.runnable = true;
        wake(request);
    }
}

static bool is_waiting(const struct nbd_request *request)
{
    return request->window > 0 && (request->claim.blockers > 0 || !request->ticket.granted);
}

static void release_claim(struct nbd_request *request)
{
    order_release(&request->queue->export->order, &request->claim, on_unblocked);
}

static void release_slots(struct nbd_request *request)
{
    put_slots(request);
    pool_surrender(pool_of(request), &request->ticket);
}

/* Stages */

static void queue_reply(struct nbd_request *request)
{
    struct writer out = {.at = request->header, .left = sizeof(request->header)};

    write_u32(&out, NBD_MAGIC_REPLY);
    write_u32(&out, request->error);
    write_u64(&out, request->command.cookie);
    list_append(&request->queue->replies, &request->link);
}

static void finish(struct nbd_request *request)
{
    request->stage = STAGE_DONE;
    queue_reply(request);
}

static void finish_read(struct nbd_request *request)
{
    release_claim(request);
    if (request->error)
        release_slots(request);
    finish(request);
}

static void start_flush(struct nbd_request *request)
{
    request->stage = STAGE_FLUSH;
    submit(request, &request->flush, PAGE_FLUSH, on_flushed);
}

static void finish_change(struct nbd_request *request)
{
    release_claim(request);
    release_slots(request);
    if ((request->command.flags & NBD_FUA) && !request->error)
        start_flush(request);
    else
        finish(request);
}

static bool may_take_slot(const struct nbd_request *request)
{
    return !request->error && request->held < request->window &&
           request->next_page < request->claim.end;
}

/* Like may_take_slot, after skipping the pages that are zero. */
static bool may_take_used_slot(struct nbd_request *request)
{
    struct layer *layer = request->queue->export->layer;

    if (may_take_slot(request))
        request->next_page = layer->next_used(layer, request->next_page, request->claim.end);
    return may_take_slot(request);
}

static void fill_window(struct nbd_request *request)
{
    while (may_take_slot(request)) {
        struct slot *slot = take_slot(request);

        list_append(&request->slots, &slot->link);
        submit(request, &slot->io, PAGE_READ, on_loaded);
    }
}

static void run_load(struct nbd_request *request)
{
    fill_window(request);
    if (request->in_flight == 0)
        finish_read(request);
}

static void run_stream(struct nbd_request *request)
{
    if (request->error)
        request->queue->torn = true;
    fill_window(request);
    if (request->in_flight == 0 && (request->error || request->next_page == request->claim.end)) {
        release_claim(request);
        request->stage = STAGE_DONE;
    }
}

static void run_verify(struct nbd_request *request)
{
    while (may_take_used_slot(request))
        submit(request, &take_slot(request)->io, PAGE_READ, on_slot_finished);
    if (request->in_flight > 0)
        return;
    if (request->error) {
        finish_read(request);
        return;
    }
    request->stage = STAGE_STREAM;
    request->next_page = request->claim.first;
    queue_reply(request);
    run_stream(request);
}

static void run_store(struct nbd_request *request)
{
    list_for_each (at, &request->slots) {
        struct slot *slot = container_of(at, struct slot, link);

        if (!slot->loaded)
            break;
        list_remove(at);
        store_page(slot);
    }
    if (request->in_flight == 0 && request->payload_left == 0)
        finish_change(request);
}

static void run_zero(struct nbd_request *request)
{
    while (may_take_used_slot(request))
        zero_page(take_slot(request));
    if (request->in_flight == 0)
        finish_change(request);
}

static void run(struct nbd_request *request)
{
    if (request->queue->abandoned && is_read(request))
        request->error = NBD_ESHUTDOWN;

    switch (request->stage) {
    case STAGE_LOAD:
        run_load(request);
        break;
    case STAGE_VERIFY:
        run_verify(request);
        break;
    case STAGE_STREAM:
        run_stream(request);
        break;
    case STAGE_STORE:
        run_store(request);
        break;
    case STAGE_ZERO:
        run_zero(request);
        break;
    case STAGE_REJECT:
    case STAGE_FLUSH:
        if (request->in_flight == 0 && request->payload_left == 0)
            finish(request);
        break;
    case STAGE_DONE:
        break;
    }
}

void nbd_export_run(struct nbd_export *export)
{
    do {
        while (!list_empty(&export->runnable)) {
            struct nbd_request *request =
                container_of(list_pop(&export->runnable), struct nbd_request, run_link);

            if (request->stage == STAGE_FLUSH || !is_waiting(request))
                run(request);
        }
        pool_grant(&export->read_pool, on_granted);
        pool_grant(&export->write_pool, on_granted);
    } while (!list_empty(&export->runnable));
}

/* Arrival */

static enum nbd_error validate(const struct nbd_command *command, uint64_t size_bytes)
{
    /* NO_HOLE asks that later writes find room, and they do: the whole device is leased. */
    unsigned known_flags = command->type == NBD_WRITE_ZEROES ? NBD_FUA | NBD_NO_HOLE : NBD_FUA;
    bool inside = command->offset <= size_bytes && command->length <= size_bytes - command->offset;
    bool fits = command->length <= NBD_PAYLOAD_MAX_BYTES;

    if (command->flags & ~known_flags)
        return NBD_EINVAL;
    switch (command->type) {
    case NBD_READ:
        return inside && fits ? NBD_OK : NBD_EINVAL;
    case NBD_WRITE:
        if (!inside)
            return NBD_ENOSPC;
        return fits ? NBD_OK : NBD_EINVAL;
    case NBD_WRITE_ZEROES:
        return inside ? NBD_OK : NBD_ENOSPC;
    case NBD_TRIM:
        return inside ? NBD_OK : NBD_EINVAL;
    case NBD_FLUSH:
        return NBD_OK;
    default:
        return NBD_EINVAL;
    }
}

static void start_pages(struct nbd_request *request)
{
    const struct nbd_command *command = &request->command;
    uint32_t first = (uint32_t)(command->offset / PAGE_BYTES);
    uint32_t end = (uint32_t)((command->offset + command->length - 1) / PAGE_BYTES + 1);
    bool whole = end - first <= WHOLE_PAGES;

    request->next_page = first;
    request->window = whole ? end - first : STREAM_WINDOW;
    if (command->type == NBD_READ) {
        request->stage = whole ? STAGE_LOAD : STAGE_VERIFY;
    } else if (command->type == NBD_WRITE) {
        request->stage = STAGE_STORE;
    } else {
        request->stage = STAGE_ZERO;
        request->window = (unsigned)min_u64(request->window, ZERO_WINDOW);
    }
    order_claim(&request->queue->export->order, &request->claim, first, end);
    if (!is_read(request) || request->claim.blockers == 0)
        ask_for_slots(request);
    if (command->type == NBD_WRITE) /* its payload is next in the input */
        pool_grant(pool_of(request), on_granted);
}

struct nbd_request *nbd_request_start(struct nbd_queue *queue, const struct nbd_command *command)
{
    struct nbd_request *request = container_of(list_pop(&queue->free), struct nbd_request, link);

    queue->active++;
    request->command = *command;
    request->error = validate(command, queue->export->size_bytes);
    request->payload_left = command->type == NBD_WRITE ? command->length : 0;
    request->window = 0;
    request->sent_bytes = 0;

    if (request->error) {
        request->stage = STAGE_REJECT;
        wake(request);
    } else if (command->type == NBD_FLUSH) {
        start_flush(request);
    } else if (command->length == 0) {
        finish(request);
    } else {
        start_pages(request);
    }
    return request;
}

/* The slot that the next byte of the payload belongs in, or NULL while there is no room. */
static struct slot *receiving_slot(struct nbd_request *request)
{
    struct slot *slot;

    if (!list_empty(&request->slots)) {
        slot = container_of(request->slots.prev, struct slot, link);
        if (!slot->loaded)
            return slot;
    }
    if (!request->ticket.granted || request->held == request->window)
        return NULL;
    slot = take_slot(request);
    list_append(&request->slots, &slot->link);
    return slot;
}

void nbd_request_receive(struct nbd_request *request, struct reader *in)
{
    const struct nbd_command *command = &request->command;

    while (request->payload_left > 0 && in->left > 0) {
        uint32_t size = (uint32_t)min_u64(request->payload_left, in->left);

        if (request->error) {
            read_bytes(in, size);
        } else {
            struct slot *slot = receiving_slot(request);
            size_t at = (command->offset + command->length - request->payload_left) % PAGE_BYTES;

            if (!slot)
                return;
            size = (uint32_t)min_u64(size, PAGE_BYTES - at);
            memcpy(slot->bytes + at, read_bytes(in, size), size);
            slot->loaded = at + size == PAGE_BYTES || size == request->payload_left;
        }
        request->payload_left -= size;
        wake(request);
    }
}

void nbd_request_truncate(struct nbd_request *request)
{
    put_slots(request);
    request->payload_left = 0;
    request->error = NBD_EINVAL;
    wake(request);
}

/* Departure */

void nbd_request_slot_sent(struct nbd_request *request)
{
    put_slot(container_of(request->slots.next, struct slot, link));
    if (request->stage == STAGE_STREAM)
        wake(request);
}

void nbd_request_retire(struct nbd_request *request)
{
    assert(request->stage == STAGE_DONE);
    release_slots(request);
    list_remove(&request->run_link);
    list_remove(&request->link);
    list_prepend(&request->queue->free, &request->link);
    request->queue->active--;
}

void nbd_export_init(struct nbd_export *export, struct layer *layer, uint64_t size_bytes)
{
    export->layer = layer;
    export->size_bytes = size_bytes;
    export->submitted = 0;
    list_init(&export->runnable);
    order_init(&export->order);
    pool_init(&export->read_pool);
    pool_init(&export->write_pool);
}

void nbd_queue_init(struct nbd_queue *queue, struct nbd_export *export)
{
    memset(queue, 0, sizeof(*queue));
    queue->export = export;
    list_init(&queue->free);
    list_init(&queue->replies);
    for (size_t i = 0; i < NBD_QUEUE_DEPTH; i++) {
        struct nbd_request *request = &queue->requests[i];

        request->queue = queue;
        list_init(&request->run_link);
        list_init(&request->slots);
        list_append(&queue->free, &request->link);
    }
}

void nbd_queue_abandon(struct nbd_queue *queue)
{
    queue->abandoned = true;
    list_for_each (at, &queue->replies) /* a stream may be waiting for its reader */
        wake(container_of(at, struct nbd_request, link));
}

bool nbd_queue_holds_up_others(const struct nbd_queue *queue)
{
    if (queue->active == 0)
        return false;
    list_for_each (at, &queue->export->order.claims) {
        const struct nbd_request *request = container_of(at, struct nbd_request, claim.link);

        if (request->queue != queue && is_waiting(request))
            return true;
    }
    return false;
}
