/*
 * Reads, writes and discards. A page_io waits in a queue for an op, which holds its sealed page.
 * Whenever anything happens to an op, advance() decides afresh from the page map and the stretch's
 * holders what it still needs. With no holder in reach, the op is given up and its page_io parked,
 * so that an outage ties up nothing that other pages need.
 */
#include "rpclient/state.h"

#include <errno.h>
#include <openssl/crypto.h>

enum {
    OPS_PER_DIRECTION = CLIENT_OPS / 2,
    /* Sealing takes microseconds: send a few pages at a time, and look for reads in between. */
    WRITES_PER_RUN = 32,
    READS_PER_RUN = OPS_PER_DIRECTION,
};

static void advance(struct op *op);

static struct page_io *io_at(struct list *link)
{
    return container_of(link, struct page_io, link);
}

int pager_init(struct client *client)
{
    struct pager *pager = &client->pager;
    uint8_t key[KEY_BYTES];

    list_init(&pager->incoming);
    list_init(&pager->reads);
    list_init(&pager->writes);
    list_init(&pager->parked);
    list_init(&pager->free);
    list_init(&pager->active);
    pager->expiry_ns = NEVER;

    /* The key dies with the process, so versions may start from 1 without repeating a nonce. */
    client->io->random(client->io, key, sizeof(key));
    int error = aead_init(&pager->key, key);

    OPENSSL_cleanse(key, sizeof(key));
    return error;
}

static void complete(struct client *client, struct page_io *io, int error)
{
    struct client_stats *stats = &client->stats;

    stats->reads += io->op == PAGE_READ;
    stats->writes += io->op == PAGE_WRITE;
    stats->discards += io->op == PAGE_DISCARD;
    if (error)
        *(io->op == PAGE_READ ? &stats->read_errors : &stats->write_errors) += 1;
    io->done(io, error);
}

static unsigned *active_count(struct pager *pager, uint8_t type)
{
    return type == RECORD_READ ? &pager->active_reads : &pager->active_writes;
}

static struct op *op_new(struct client *client, struct page_io *io, uint8_t type, uint64_t version)
{
    struct pager *pager = &client->pager;
    struct op *op = list_empty(&pager->free)
                        ? &pager->ops[pager->touched++]
                        : container_of(list_pop(&pager->free), struct op, link);

    op->client = client;
    op->io = io;
    op->stretch = &client->stretches[io->page / client->map.stretch_pages];
    op->type = type;
    op->version = version;
    op->units = op->acked = op->refused = 0;
    list_append(&pager->active, &op->link);
    ++*active_count(pager, type);
    return op;
}

static void cancel(struct op *op, holder_set holders)
{
    for (unsigned i = 0; i < HOLDERS; i++)
        if (holders & holder_bit(i))
            request_cancel(&op->transfers[i].request);
}

static holder_set in_flight(const struct op *op)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (op->transfers[i].request.requester)
            set |= holder_bit(i);
    return set;
}

static void op_free(struct op *op)
{
    struct pager *pager = &op->client->pager;

    cancel(op, in_flight(op));
    list_remove(&op->link);
    list_prepend(&pager->free, &op->link);
    --*active_count(pager, op->type);
}

static void finish(struct op *op, int error)
{
    op_free(op);
    complete(op->client, op->io, error);
}

static uint64_t expires_at(const struct client *client, const struct page_io *io)
{
    return io->op == PAGE_WRITE ? io->submitted_ns + client->config.write_timeout_ns : NEVER;
}

static void park(struct client *client, struct page_io *io)
{
    list_append(&client->pager.parked, &io->link);
    client->pager.expiry_ns = min_u64(client->pager.expiry_ns, expires_at(client, io));
}

static void park_op(struct op *op)
{
    op_free(op);
    park(op->client, op->io);
}

static void disown_copy(struct op *op, unsigned index, const char *what)
{
    struct client *client = op->client;
    struct page_entry entry = client->map.entries[op->io->page];

    client_blame(client, "lender %s %s page %u", op->stretch->holders[index].peer->name, what,
                 op->io->page);
    if (client->stats.bad_pages++ == 0)
        io_log(client->io, LEVEL_ERROR, "%s; status counts any more", client->cause);
    page_map_set(&client->map, op->io->page, entry.version,
                 (holder_set)(entry.copies & ~holder_bit(index)));
    client_changed(client);
}

static void on_reply(struct request *request, enum rpp_status status, uint64_t now)
{
    struct transfer *transfer = container_of(request, struct transfer, request);
    struct op *op = transfer->op;
    unsigned index = (unsigned)(transfer - op->transfers);

    (void)now;
    if (status == RPP_NO_LEASE) {
        holder_lost(op->client, op->stretch, index);
    } else if (op->type != RECORD_READ) {
        *(status == RPP_OK ? &op->acked : &op->refused) |= holder_bit(index);
    } else if (status != RPP_OK) {
        disown_copy(op, index, "no longer has the acknowledged version of");
    } else if (page_open(&op->client->pager.key, op->io->page, op->version, request->sealed,
                         request->units, op->io->data)) {
        disown_copy(op, index, "returned a damaged or stale copy of");
    } else {
        finish(op, 0);
        return;
    }
    advance(op);
}

static void send_to(struct op *op, unsigned index)
{
    const struct holder *holder = &op->stretch->holders[index];
    struct transfer *transfer = &op->transfers[index];
    bool may_be_fed = holder->partial || op->stretch->fill.active;

    transfer->op = op;
    transfer->request = (struct request){
        .type = op->type,
        .flags = op->type == RECORD_DISCARD && may_be_fed ? RECORD_FENCE : 0,
        .units = op->units,
        .lease = holder->lease,
        .page = op->io->page % op->client->map.stretch_pages,
        .version = op->version,
        .sealed = op->sealed,
        .done = on_reply,
    };
    requester_submit(&holder->peer->requester, &transfer->request);
}

static void advance_read(struct op *op)
{
    holder_set copies = op->client->map.entries[op->io->page].copies;
    holder_set sources = copies & stretch_live(op->stretch);

    cancel(op, (holder_set)~sources);
    if (!copies)
        finish(op, -EIO);
    else if (!sources)
        park_op(op);
    else if (!in_flight(op))
        send_to(op, holder_first(sources));
}

/* Sends to each live holder that has yet to answer. Returns whether any is awaited. */
static bool send_to_all(struct op *op, holder_set live)
{
    holder_set awaited = live & (holder_set) ~(op->acked | op->refused);
    holder_set unsent = awaited & (holder_set)~in_flight(op);

    cancel(op, (holder_set)~awaited);
    for (unsigned i = 0; i < HOLDERS; i++)
        if (unsent & holder_bit(i))
            send_to(op, i);
    return awaited != 0;
}

/* A write is done when every live holder has it. The map changes only then. */
static void advance_write(struct op *op)
{
    holder_set live = stretch_live(op->stretch);

    if (send_to_all(op, live))
        return;
    if (op->acked & live) {
        page_map_set(&op->client->map, op->io->page, op->version, op->acked);
        finish(op, 0);
    } else if (live) {
        finish(op, -ENOSPC);
    } else {
        park_op(op);
    }
}

static void advance(struct op *op)
{
    if (op->client->phase > CLIENT_READY)
        finish(op, -ESHUTDOWN);
    else if (op->type == RECORD_READ)
        advance_read(op);
    else if (op->type == RECORD_WRITE)
        advance_write(op);
    else if (!send_to_all(op, stretch_live(op->stretch)))
        finish(op, 0);
}

static void start_read(struct client *client, struct page_io *io)
{
    uint64_t version = client->map.entries[io->page].version;

    if (version) {
        advance(op_new(client, io, RECORD_READ, version));
        return;
    }
    memset(io->data, 0, PAGE_BYTES);
    complete(client, io, 0);
}

/* The map alone makes a page read as zeros. Telling the holders only frees their memory. */
static void start_discard(struct client *client, struct page_io *io)
{
    if (client->map.entries[io->page].version == 0) {
        complete(client, io, 0);
        return;
    }
    page_map_set(&client->map, io->page, 0, 0);
    advance(op_new(client, io, RECORD_DISCARD, ++client->pager.last_version));
}

static void start_write(struct client *client, struct page_io *io)
{
    struct op *op = op_new(client, io, RECORD_WRITE, ++client->pager.last_version);

    op->units = page_seal(&client->pager.key, io->page, op->version, io->data, op->sealed);
    client->stats.sealed_pages++;
    client->stats.sealed_bytes += sealed_bytes(op->units);
    advance(op);
}

static void start(struct client *client, struct page_io *io)
{
    if (client->phase > CLIENT_READY)
        complete(client, io, -ESHUTDOWN);
    else if (io->op == PAGE_FLUSH)
        complete(client, io, 0);
    else if (io->op == PAGE_READ)
        start_read(client, io);
    else if (io->op == PAGE_DISCARD || page_is_zero(io->data))
        start_discard(client, io);
    else
        start_write(client, io);
}

static bool can_start_read(const struct pager *pager)
{
    return !list_empty(&pager->reads) && pager->active_reads < OPS_PER_DIRECTION;
}

static bool can_start_write(const struct pager *pager)
{
    return !list_empty(&pager->writes) && pager->active_writes < OPS_PER_DIRECTION;
}

static struct list *queue_of(struct pager *pager, const struct page_io *io)
{
    return io->op == PAGE_READ ? &pager->reads : &pager->writes;
}

/* Failing a write is safe: the kernel keeps the page. Reads wait for as long as it takes. */
static void expire_writes(struct client *client)
{
    struct pager *pager = &client->pager;

    pager->expiry_ns = NEVER;
    list_for_each (at, &pager->parked) {
        uint64_t expiry_ns = expires_at(client, io_at(at));

        if (client->now < expiry_ns) {
            pager->expiry_ns = min_u64(pager->expiry_ns, expiry_ns);
        } else {
            list_remove(at);
            complete(client, io_at(at), -EIO);
        }
    }
}

uint64_t pager_run(struct client *client)
{
    struct pager *pager = &client->pager;

    while (!list_empty(&pager->incoming)) {
        struct page_io *io = io_at(list_pop(&pager->incoming));

        io->submitted_ns = client->now;
        list_append(queue_of(pager, io), &io->link);
    }
    for (unsigned i = 0; i < READS_PER_RUN && can_start_read(pager); i++)
        start(client, io_at(list_pop(&pager->reads)));
    for (unsigned i = 0; i < WRITES_PER_RUN && can_start_write(pager); i++)
        start(client, io_at(list_pop(&pager->writes)));
    if (client->now >= pager->expiry_ns)
        expire_writes(client);
    return pager->expiry_ns;
}

bool pager_has_work(const struct client *client)
{
    const struct pager *pager = &client->pager;

    return !list_empty(&pager->incoming) || can_start_read(pager) || can_start_write(pager);
}

void pager_review(struct client *client)
{
    struct pager *pager = &client->pager;

    while (!list_empty(&pager->parked)) {
        struct list *newest = pager->parked.prev;

        list_remove(newest);
        list_prepend(queue_of(pager, io_at(newest)), newest);
    }
    list_for_each (at, &pager->active)
        advance(container_of(at, struct op, link));
}

void pager_forget(struct client *client, const struct stretch *stretch, unsigned index)
{
    list_for_each (at, &client->pager.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->stretch != stretch)
            continue;
        cancel(op, holder_bit(index));
        op->acked &= (holder_set)~holder_bit(index);
        op->refused &= (holder_set)~holder_bit(index);
    }
}
