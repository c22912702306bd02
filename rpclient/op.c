#include "rpclient/state.h"

enum {
    BULK_OPS = 32,
    PAGING_OPS = (CLIENT_OPS - BULK_OPS) / 2,
};

void op_pool_init(struct op_pool *pool)
{
    list_init(&pool->free);
    list_init(&pool->active);
}

bool op_available(const struct op_pool *pool, enum op_class class)
{
    return pool->active_count[class] < (class == OP_BULK ? BULK_OPS : PAGING_OPS);
}

struct op *op_new(struct client *client, const struct op_kind *kind, uint32_t page,
                  uint64_t version)
{
    struct op_pool *pool = &client->ops;
    struct op *op = list_empty(&pool->free) ? &pool->ops[pool->touched++]
                                            : container_of(list_pop(&pool->free), struct op, link);

    op->kind = kind;
    op->client = client;
    op->stretch = &client->stretches[page / client->map.stretch_pages];
    op->io = NULL;
    op->page = page;
    op->version = version;
    op->units = op->acked = op->refused = 0;
    op->stalled = false;
    list_init(&op->hedge_link);
    list_append(&pool->active, &op->link);
    pool->active_count[kind->class]++;
    return op;
}

void op_free(struct op *op)
{
    struct op_pool *pool = &op->client->ops;

    op_cancel(op, ALL_HOLDERS);
    op->client->pager.stalled_reads -= op->stalled;
    list_remove(&op->hedge_link);
    list_remove(&op->link);
    list_prepend(&pool->free, &op->link);
    pool->active_count[op->kind->class]--;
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
        holder_lost(op->client, op->stretch, holder);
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
    disk_submit(op->client->config.disk, &op->disk_request);
    op->client->disk_has_work = true;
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
        .page = op->page - op->stretch->index * op->client->map.stretch_pages,
        .version = op->version,
        .sealed = sealed,
        .done = on_reply,
    };
    requester_submit(&to->peer->requester, &transfer->request);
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
            disk_cancel(op->client->config.disk, &op->disk_request);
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

void ops_advance_all(struct client *client)
{
    list_for_each (at, &client->ops.active) {
        struct op *op = container_of(at, struct op, link);

        op->kind->advance(op);
    }
}

void ops_forget(struct client *client, const struct stretch *stretch, holder_set holders)
{
    list_for_each (at, &client->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->stretch != stretch)
            continue;
        op_cancel(op, holders);
        op->acked &= (holder_set)~holders;
        op->refused &= (holder_set)~holders;
    }
}
