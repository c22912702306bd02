/*
 * The queues of the layer above's requests. A page_io waits in one for an op. With no holder in
 * reach, the op is given up and the page_io parked, so that an outage ties up nothing that other
 * pages need.
 */
#include "rpclient/state.h"

#include <errno.h>
#include <openssl/crypto.h>

enum {
    READS_PER_RUN = 256,
};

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
    list_init(&pager->unhedged);
    pager->expiry_ns = NEVER;
    op_pool_init(&client->ops);

    /* The root dies with the process, so versions may start from 1 without repeating a nonce. */
    client->io->random(client->io, key, sizeof(key));
    int error = keyring_init(&pager->keyring, key);

    OPENSSL_cleanse(key, sizeof(key));
    return error;
}

void pager_complete(struct client *client, struct page_io *io, int error)
{
    struct client_stats *stats = &client->stats;

    client->pager.write_backlog -= io->op != PAGE_READ;
    stats->reads += io->op == PAGE_READ;
    stats->writes += io->op == PAGE_WRITE;
    stats->discards += io->op == PAGE_DISCARD;
    if (io->op == PAGE_READ || io->op == PAGE_WRITE)
        histogram_add(io->op == PAGE_READ ? &stats->read_latency : &stats->write_latency,
                      excess(client->now, io->submitted_ns), client->now);
    if (error && error != -EAGAIN)
        *(io->op == PAGE_READ ? &stats->read_errors : &stats->write_errors) += 1;
    if (io->op == PAGE_WRITE)
        write_ended(client, io->page);
    io->done(io, error);
}

void pager_finish(struct op *op, int error)
{
    op_free(op);
    pager_complete(op->client, op->io, error);
}

void pager_park(struct op *op)
{
    op_free(op);
    list_append(&op->client->pager.parked, &op->io->link);
}

static void start(struct client *client, struct page_io *io)
{
    if (client->phase > CLIENT_READY)
        pager_complete(client, io, -ESHUTDOWN);
    else if (io->op == PAGE_FLUSH)
        pager_complete(client, io, 0);
    else if (io->op == PAGE_READ)
        read_start(client, io);
    else
        write_start(client, io);
}

static bool can_start_read(const struct client *client)
{
    return !list_empty(&client->pager.reads) && op_available(&client->ops, OP_READING);
}

static bool can_start_write(const struct client *client)
{
    return !list_empty(&client->pager.writes) && op_available(&client->ops, OP_WRITING);
}

static struct list *queue_of(struct pager *pager, const struct page_io *io)
{
    return io->op == PAGE_READ ? &pager->reads : &pager->writes;
}

/* Whether the request has run out of time. If not, `expiry_ns` comes no later than when it will. */
static bool has_expired(struct client *client, const struct page_io *io)
{
    uint64_t expiry_ns = io->submitted_ns + client->config.write_timeout_ns;

    if (io->op == PAGE_READ)
        return false;
    if (client->now < expiry_ns)
        client->pager.expiry_ns = min_u64(client->pager.expiry_ns, expiry_ns);
    return client->now >= expiry_ns;
}

static void expire_queue(struct client *client, struct list *queue)
{
    list_for_each (at, queue) {
        struct page_io *io = io_at(at);

        if (!has_expired(client, io))
            continue;
        list_remove(at);
        client->pager.refusing = client->stock.unwritable > 0;
        if (io->op == PAGE_FLUSH)
            pager_complete(client, io, 0);
        else
            write_expire_waiting(client, io);
    }
}

/*
 * Failing a write is safe: the kernel keeps the page. Reads wait for as long as it takes. Once one
 * write has waited in vain, those that queue above this layer must not each wait as long again.
 */
static void expire_writes(struct client *client)
{
    struct pager *pager = &client->pager;

    pager->expiry_ns = NEVER;
    expire_queue(client, &pager->parked);
    expire_queue(client, &pager->writes);
    list_for_each (at, &client->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->io && has_expired(client, op->io))
            write_expire(op);
    }
}

uint64_t pager_run(struct client *client)
{
    struct pager *pager = &client->pager;

    while (!list_empty(&pager->incoming)) {
        struct page_io *io = io_at(list_pop(&pager->incoming));

        io->submitted_ns = client->now;
        if (io->op != PAGE_READ) {
            pager->write_backlog++;
            pager->expiry_ns =
                min_u64(pager->expiry_ns, client->now + client->config.write_timeout_ns);
        }
        list_append(queue_of(pager, io), &io->link);
    }
    for (unsigned i = 0; i < READS_PER_RUN && can_start_read(client); i++)
        start(client, io_at(list_pop(&pager->reads)));
    /* Sealing takes microseconds: send a few pages at a time, and look for reads in between. */
    for (unsigned left = flow_slice(pager->write_backlog); left > 0 && can_start_write(client);
         left--)
        start(client, io_at(list_pop(&pager->writes)));
    if (client->now >= pager->expiry_ns)
        expire_writes(client);
    return min_u64(pager->expiry_ns, reads_hedge(client));
}

bool pager_has_work(const struct client *client)
{
    return !list_empty(&client->pager.incoming) || can_start_read(client) ||
           can_start_write(client);
}

void pager_review(struct client *client)
{
    struct pager *pager = &client->pager;

    pager->refusing &= client->stock.unwritable > 0;
    while (!list_empty(&pager->parked)) {
        struct list *newest = pager->parked.prev;

        list_remove(newest);
        list_prepend(queue_of(pager, io_at(newest)), newest);
    }
    ops_advance_all(client);
}

void pager_stop(struct client *client)
{
    list_for_each (at, &client->ops.active) {
        struct op *op = container_of(at, struct op, link);

        if (op->io)
            pager_finish(op, -ESHUTDOWN);
        else
            op_free(op);
    }
    pager_review(client);
}
