#include "rpclient/nbd/request.h"

#include "rpclient/nbd/admission.h"
#include "rpclient/nbd/slot.h"
#include "rpclient/nbd/stage.h"

#include <assert.h>

enum {
    WHOLE_PAGES = POOL_SHARE_SLOTS - 2, /* a longer read or write passes through a window */
    STREAM_WINDOW = 256,
    ZERO_WINDOW = 64,
};

void nbd_export_run(struct nbd_export *export)
{
    do {
        while (!list_empty(&export->runnable)) {
            struct nbd_request *request =
                container_of(list_pop(&export->runnable), struct nbd_request, run_link);

            if (request->stage == STAGE_FLUSH || !admission_is_waiting(request))
                nbd_stage_run(request);
        }
        admission_grant(&export->read_pool);
        admission_grant(&export->write_pool);
    } while (!list_empty(&export->runnable));
}

/* Arrival */

static enum nbd_error validate(const struct nbd_command *command, uint64_t size_bytes)
{
    /* NO_HOLE asks that later writes find room. The client's reserve alone decides that. */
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
    if (!nbd_request_is_read(request) || request->claim.blockers == 0)
        admission_ask(request);
    if (command->type == NBD_WRITE) /* its payload is next in the input */
        admission_grant(nbd_request_pool(request));
}

static struct nbd_request *take_free(struct nbd_queue *queue, const struct nbd_command *command,
                                     enum nbd_error error)
{
    struct nbd_request *request = container_of(list_pop(&queue->free), struct nbd_request, link);

    queue->active++;
    request->command = *command;
    request->error = error;
    request->payload_left = command->type == NBD_WRITE ? command->length : 0;
    request->window = 0;
    request->sent_bytes = 0;
    return request;
}

struct nbd_request *nbd_request_answer(struct nbd_queue *queue, uint64_t cookie,
                                       enum nbd_error error)
{
    struct nbd_command without_data = {.type = NBD_FLUSH, .cookie = cookie};
    struct nbd_request *request = take_free(queue, &without_data, error);

    nbd_stage_finish(request);
    return request;
}

struct nbd_request *nbd_request_start(struct nbd_queue *queue, const struct nbd_command *command)
{
    struct nbd_request *request =
        take_free(queue, command, validate(command, queue->export->size_bytes));

    queue->export->arrived++;
    if (request->error) {
        request->stage = STAGE_REJECT;
        nbd_request_wake(request);
    } else if (command->type == NBD_FLUSH) {
        nbd_stage_start_flush(request);
    } else if (command->length == 0) {
        nbd_stage_finish(request);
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
    slot = slot_take(request);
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
        nbd_request_wake(request);
    }
}

void nbd_request_truncate(struct nbd_request *request)
{
    slot_put_all(request);
    request->payload_left = 0;
    request->error = NBD_EINVAL;
    nbd_request_wake(request);
}

/* Departure */

void nbd_request_slot_sent(struct nbd_request *request)
{
    slot_put(container_of(request->slots.next, struct slot, link));
    if (request->stage == STAGE_STREAM)
        nbd_request_wake(request);
}

void nbd_request_retire(struct nbd_request *request)
{
    assert(request->stage == STAGE_DONE);
    admission_release_slots(request);
    list_remove(&request->run_link);
    list_remove(&request->link);
    list_prepend(&request->queue->free, &request->link);
    request->queue->active--;
}

void nbd_export_init(struct nbd_export *export, struct layer *layer, uint64_t size_bytes,
                     struct pool_buffers *buffers, unsigned shares)
{
    export->layer = layer;
    export->size_bytes = size_bytes;
    export->submitted = 0;
    list_init(&export->runnable);
    order_init(&export->order);
    pool_init(&export->read_pool, buffers, shares);
    pool_init(&export->write_pool, buffers + shares, shares);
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
        nbd_request_wake(container_of(at, struct nbd_request, link));
}

bool nbd_queue_holds_up_others(const struct nbd_queue *queue)
{
    if (queue->active == 0)
        return false;
    list_for_each (at, &queue->export->order.claims) {
        const struct nbd_request *request = container_of(at, struct nbd_request, claim.link);

        if (request->queue != queue && admission_is_waiting(request))
            return true;
    }
    return false;
}
