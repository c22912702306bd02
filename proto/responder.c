#include "proto/responder.h"

void assembly_pool_init(struct assembly_pool *pool)
{
    list_init(&pool->free);
    list_init(&pool->used);
}

static void release_assembly(struct assembly_pool *pool, struct exchange *exchange)
{
    if (!exchange->assembly)
        return;
    list_remove(&exchange->assembly->link);
    list_prepend(&pool->free, &exchange->assembly->link);
    exchange->assembly = NULL;
}

static void take_assembly(struct assembly_pool *pool, struct exchange *exchange, uint8_t units)
{
    if (list_empty(&pool->free) && pool->touched < ASSEMBLIES)
        list_append(&pool->free, &pool->assemblies[pool->touched++].link);
    if (list_empty(&pool->free))
        release_assembly(pool, container_of(pool->used.next, struct assembly, link)->owner);

    struct assembly *assembly = container_of(list_pop(&pool->free), struct assembly, link);

    assembly->owner = exchange;
    assembly->received = assembly->nacked = 0;
    assembly->units = units;
    list_append(&pool->used, &assembly->link);
    exchange->assembly = assembly;
}

static void reset_exchange(struct responder *responder, struct exchange *exchange, uint32_t serial)
{
    release_assembly(responder->pool, exchange);
    list_remove(&exchange->link);
    exchange->serial = serial;
    exchange->state = EXCHANGE_IDLE;
    exchange->wanted = 0;
}

void responder_init(struct responder *responder, const struct responder_ops *ops,
                    struct assembly_pool *pool)
{
    *responder = (struct responder){.ops = ops, .pool = pool};
    for (unsigned i = 0; i < REPLY_LANES; i++)
        list_init(&responder->lanes[i]);
    for (unsigned i = 0; i < RPP_SLOTS; i++)
        list_init(&responder->exchanges[i].link);
}

static void end_session(struct responder *responder)
{
    for (unsigned i = 0; i < RPP_SLOTS; i++)
        reset_exchange(responder, &responder->exchanges[i], 0);
    link_close(&responder->link);
    responder->contradicted = false;
}

void responder_close(struct responder *responder)
{
    end_session(responder);
    link_close(&responder->successor);
}

int responder_open(struct responder *responder, struct batch *batch, const struct conn *conn,
                   uint32_t session, uint32_t peer_session)
{
    int error = link_open(&responder->successor, batch, &conn->keys, session, peer_session);

    responder->successor.follows_peer = true;
    return error;
}

/* A repeat keeps the place, and the attempt, of a reply that is still waiting. */
static void owe_reply(struct responder *responder, struct exchange *exchange,
                      const struct record *request)
{
    enum reply_lane lane = request->type == RECORD_READ ? REPLY_READ : REPLY_WRITE;

    if (!list_empty(&exchange->link))
        return;
    exchange->attempt = request->attempt;
    list_append(&responder->lanes[request->flags & RECORD_BULK ? REPLY_BULK : lane],
                &exchange->link);
}

static void finish(struct responder *responder, struct exchange *exchange,
                   const struct record *request, enum rpp_status status)
{
    release_assembly(responder->pool, exchange);
    exchange->state = EXCHANGE_DONE;
    exchange->status = (uint8_t)status;
    owe_reply(responder, exchange, request);
}

static void commit(struct responder *responder, struct exchange *exchange,
                   const struct record *request, const uint8_t *sealed)
{
    exchange->receipt = sealed_receipt(sealed, request->units);
    finish(responder, exchange, request,
           responder->ops->write(responder, request, sealed, &exchange->receipt));
}

static void send_nack(struct responder *responder, const struct record *request, uint64_t missing)
{
    responder->nacks_sent++;
    link_put(&responder->link, &(struct record){.type = RECORD_NACK,
                                                .slot = request->slot,
                                                .attempt = request->attempt,
                                                .serial = request->serial,
                                                .bitmap = missing});
}

static void receive_fragment(struct responder *responder, struct exchange *exchange,
                             const struct record *fragment)
{
    uint64_t whole = unit_range(0, fragment->units);

    exchange->state = EXCHANGE_WRITING;
    if (fragment->count == fragment->units) {
        commit(responder, exchange, fragment, fragment->payload);
        return;
    }
    if (!exchange->assembly)
        take_assembly(responder->pool, exchange, fragment->units);

    struct assembly *assembly = exchange->assembly;

    if (assembly->units != fragment->units)
        return;
    memcpy(assembly->sealed + (size_t)fragment->first * UNIT_BYTES, fragment->payload,
           record_payload_bytes(fragment));
    assembly->received |= unit_range(fragment->first, fragment->count);
    if (assembly->received == whole) {
        commit(responder, exchange, fragment, assembly->sealed);
        return;
    }
    /* A gap is reported once. An empty fragment asks for everything that is missing. */
    uint64_t due = fragment->count ? unit_range(0, fragment->first) & ~assembly->nacked : whole;
    uint64_t missing = due & ~assembly->received;

    assembly->nacked |= missing;
    if (missing)
        send_nack(responder, fragment, missing);
}

static void receive_read(struct responder *responder, struct exchange *exchange,
                         const struct record *request)
{
    exchange->state = EXCHANGE_READING;
    exchange->wanted |= request->bitmap;
    owe_reply(responder, exchange, request);
}

static void begin_exchange(struct responder *responder, struct exchange *exchange,
                           const struct record *request)
{
    reset_exchange(responder, exchange, request->serial);
    exchange->type = request->type;
    exchange->flags = request->flags;
    exchange->lease = request->lease;
    exchange->page = request->page;
    exchange->version = request->version;
    if (responder->ops->anticipate)
        responder->ops->anticipate(responder, request->lease, request->page,
                                   request->type != RECORD_READ);
}

static bool is_repeat(const struct exchange *exchange, const struct record *request)
{
    return exchange->serial == request->serial && exchange->type == request->type &&
           exchange->lease == request->lease && exchange->page == request->page &&
           exchange->version == request->version;
}

/* A requester never goes back to an earlier request, so only a late datagram may hold one. */
static void receive_request(struct responder *responder, const struct record *request, bool late)
{
    struct exchange *exchange = &responder->exchanges[request->slot];

    if ((int32_t)(request->serial - exchange->serial) > 0) {
        begin_exchange(responder, exchange, request);
    } else if (!is_repeat(exchange, request)) {
        responder->contradicted |= !late || request->serial == exchange->serial;
        return;
    }

    if (exchange->state == EXCHANGE_DONE) {
        /* Late fragments need no answer: if the ACK was lost, the requester will ask. */
        if (request->count == 0)
            owe_reply(responder, exchange, request);
    } else if ((request->type == RECORD_READ && !responder->ops->read) ||
               (request->type == RECORD_DISCARD && !responder->ops->discard)) {
        finish(responder, exchange, request, RPP_NO_LEASE);
    } else if (request->type == RECORD_READ) {
        receive_read(responder, exchange, request);
    } else if (request->type == RECORD_WRITE) {
        receive_fragment(responder, exchange, request);
    } else {
        finish(responder, exchange, request, responder->ops->discard(responder, request));
    }
}

static void receive_ping(struct responder *responder, const struct record *ping, size_t size)
{
    struct record pong = {.type = RECORD_PONG, .probe_bytes = ping->probe_bytes};

    if (ping->probe_bytes == 0)
        link_put(&responder->link, &pong);
    else if (ping->probe_bytes == size && size <= RPP_DATAGRAM_MAX)
        link_probe(&responder->link, &pong);
}

static bool accept_datagram(struct responder *responder, const struct path *path,
                            const uint8_t *bytes, size_t size, struct reader *records)
{
    struct link *successor = &responder->successor;

    if (!successor->batch || datagram_session(bytes, size) != successor->session)
        return link_accept(&responder->link, path, bytes, size, records);
    if (!link_accept(successor, path, bytes, size, records))
        return false;
    end_session(responder);
    responder->link = *successor;
    *successor = (struct link){0};
    return true;
}

bool responder_receive(struct responder *responder, const struct path *path, const uint8_t *bytes,
                       size_t size)
{
    struct reader records;
    struct record record;

    if (!accept_datagram(responder, path, bytes, size, &records))
        return false;

    bool late = datagram_sequence(bytes, size) < responder->link.received_sequence;

    while (record_decode(&records, &record) > 0) {
        if (record.type == RECORD_PING)
            receive_ping(responder, &record, size);
        else if (record.type < RECORD_PING)
            receive_request(responder, &record, late);
    }
    return true;
}

uint32_t responder_count(const struct responder *responder)
{
    uint32_t count = 0;

    for (unsigned slot = 0; slot < RPP_SLOTS; slot++)
        count += responder->exchanges[slot].serial;
    return count;
}

enum reply_lane responder_waiting(const struct responder *responder)
{
    enum reply_lane lane = REPLY_READ;

    while (lane < REPLY_LANES && list_empty(&responder->lanes[lane]))
        lane++;
    return lane;
}

static void reply(struct responder *responder, struct exchange *exchange)
{
    struct record record = {
        .type = RECORD_ACK,
        .slot = (uint8_t)(exchange - responder->exchanges),
        .attempt = exchange->attempt,
        .serial = exchange->serial,
        .status = exchange->status,
        .flags = exchange->type == RECORD_WRITE ? exchange->flags & RECORD_RECEIPT : 0,
        .receipt = exchange->receipt,
        .lease = exchange->lease,
        .page = exchange->page,
        .version = exchange->version,
    };

    if (exchange->state == EXCHANGE_READING) {
        uint64_t wanted = exchange->wanted;
        const uint8_t *sealed;

        exchange->wanted = 0;
        record.status = (uint8_t)responder->ops->read(responder, &record, &sealed, &record.units);
        if (record.status == RPP_OK) {
            record.type = RECORD_DATA;
            /* Asked only for units past the end: the page has changed length under the read. */
            if (!(wanted & unit_range(0, record.units)))
                wanted = UINT64_MAX;
            link_put_page(&responder->link, &record, sealed, wanted);
            return;
        }
    }
    link_put(&responder->link, &record);
}

unsigned responder_serve(struct responder *responder, unsigned limit)
{
    for (unsigned served = 0;; served++) {
        enum reply_lane lane = responder_waiting(responder);

        if (served == limit || lane == REPLY_LANES)
            return served;
        struct list *queue = &responder->lanes[lane];
        struct exchange *exchange = container_of(list_pop(queue), struct exchange, link);

        if (lane == REPLY_READ && !list_empty(queue) && responder->ops->anticipate) {
            const struct exchange *next = container_of(queue->next, struct exchange, link);

            responder->ops->anticipate(responder, next->lease, next->page, true);
        }
        reply(responder, exchange);
    }
}
