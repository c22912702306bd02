/*
 * Carries out NBD requests as page I/O on a layer. No I/O of its own, and no allocation.
 *
 * A request needs its claim (order.h) and a ticket for buffers (pool.h). Reads and writes have a
 * pool each, so writes that are stuck leave reads their buffers. A read asks for its ticket once
 * its claim is clear, so whoever holds read buffers can finish. A write asks on arrival, so that
 * its payload leaves the socket and the requests behind it are seen.
 *
 * request.c has arrival and departure. Below it, in order, are stage.c, admission.c and slot.c.
 */
#pragma once

#include "base/cursor.h"
#include "rpclient/nbd/order.h"
#include "rpclient/nbd/pool.h"
#include "rpclient/nbd/protocol.h"

enum {
    NBD_QUEUE_DEPTH = 128, /* the kernel's; further requests wait in the socket */
};

enum nbd_stage {
    STAGE_LOAD,   /* a read that is buffered whole */
    STAGE_VERIFY, /* a larger one: a reply begins with its error, so first try every page, */
    STAGE_STREAM, /* and then read them again while the reply goes out */
    STAGE_STORE,
    STAGE_ZERO,
    STAGE_REJECT, /* an invalid request, whose payload is thrown away */
    STAGE_FLUSH,
    STAGE_DONE,
};

struct nbd_request {
    struct nbd_queue *queue;
    struct nbd_command command;
    enum nbd_stage stage;
    enum nbd_error error;
    struct list link;     /* in its queue's `free` or `replies` */
    struct list run_link; /* in the export's `runnable` */
    struct claim claim;
    struct ticket ticket;
    struct list slots; /* in order: a read's until sent, a write's until submitted */
    uint32_t next_page;
    unsigned window, held; /* slots, not counting spares: the most it may have, and those it has */
    unsigned in_flight;
    uint32_t payload_left;
    uint32_t sent_bytes; /* of the reply */
    uint8_t header[NBD_REPLY_BYTES];
    struct page_io flush;
};

/* The requests of one connection. */
struct nbd_queue {
    struct nbd_export *export;
    struct list free, replies;
    unsigned active;
    struct share read_share, write_share;
    bool abandoned; /* nobody is left to take the replies */
    bool torn;      /* a page failed after its reply had promised success */
    struct nbd_request requests[NBD_QUEUE_DEPTH];
};

/* What all connections share. */
struct nbd_export {
    struct layer *layer;
    uint64_t size_bytes;
    uint64_t arrived;   /* requests, ever */
    uint64_t submitted; /* page I/Os, ever */
    struct list runnable;
    struct order order;
    struct pool read_pool, write_pool;
};

/* The bytes of a page that a request covers. */
struct span {
    size_t from, size;
};

/* Each pool gets `shares` of the `buffers`, which stay the caller's: there are twice that many. */
void nbd_export_init(struct nbd_export *export, struct layer *layer, uint64_t size_bytes,
                     struct pool_buffers *buffers, unsigned shares);

/* Moves every request as far as it can go. Due after any call below, and after page I/O ends. */
void nbd_export_run(struct nbd_export *export);

void nbd_queue_init(struct nbd_queue *queue, struct nbd_export *export);

/* Writes that arrived whole still take effect. The queue is in use until `active` is 0. */
void nbd_queue_abandon(struct nbd_queue *queue);

/* Whether this queue has requests while one of another waits for its pages or for buffers. */
bool nbd_queue_holds_up_others(const struct nbd_queue *queue);

/* Takes any command but NBD_DISC, valid or not. The queue must have a free request. */
struct nbd_request *nbd_request_start(struct nbd_queue *queue, const struct nbd_command *command);

/* Takes a free request that does nothing but reply, with no data. */
struct nbd_request *nbd_request_answer(struct nbd_queue *queue, uint64_t cookie,
                                       enum nbd_error error);

/* Takes as much of a write's `payload_left` as there is, and as it has room for. */
void nbd_request_receive(struct nbd_request *request, struct reader *in);

/* Fails a write whose payload will never be complete. */
void nbd_request_truncate(struct nbd_request *request);

/* The first of a read's slots has been sent. */
void nbd_request_slot_sent(struct nbd_request *request);

/* Frees a request in STAGE_DONE, whose reply has been sent or is not wanted. */
void nbd_request_retire(struct nbd_request *request);

static inline bool nbd_request_is_read(const struct nbd_request *request)
{
    return request->command.type == NBD_READ;
}

static inline struct pool *nbd_request_pool(const struct nbd_request *request)
{
    struct nbd_export *export = request->queue->export;

    return nbd_request_is_read(request) ? &export->read_pool : &export->write_pool;
}

static inline void nbd_request_wake(struct nbd_request *request)
{
    if (list_empty(&request->run_link))
        list_append(&request->queue->export->runnable, &request->run_link);
}

static inline struct span nbd_request_span(const struct nbd_request *request, uint32_t page)
{
    const struct nbd_command *command = &request->command;
    uint64_t start = (uint64_t)page * PAGE_BYTES;
    uint64_t from = excess(command->offset, start);
    uint64_t to = min_u64(command->offset + command->length - start, PAGE_BYTES);

    return (struct span){.from = from, .size = to - from};
}
