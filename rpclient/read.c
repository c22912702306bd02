/*
 * Reading a page: from a holder that has its current version, and only if it opens as that. If the
 * first holder is slow, a second is asked too, and the first good answer wins.
 */
#include "rpclient/state.h"

#include <errno.h>

#define HEDGE_MAX (20 * MILLISECOND)

enum {
    STALLED_READS_MAX = 32, /* more would tie up the ops that other pages need */
};

void read_blame(struct op *op, unsigned holder, const char *what)
{
    struct client *client = op->client;

    if (op->stretch->unverified & holder_bit(holder)) {
        rollback_blame(client);
        return;
    }
    if (holder == DISK)
        client_blame(client, "the disk %s page %u", what, op->page);
    else
        client_blame(client, "lender %s %s page %u", op->stretch->holders[holder].peer->name, what,
                     op->page);
    if (client->stats.bad_pages++ == 0)
        io_log(client->io, LEVEL_ERROR, "%s; status counts any more", client->cause);
}

static void disown_copy(struct op *op, unsigned holder, const char *what)
{
    struct client *client = op->client;
    struct page_entry entry = client->map.entries[op->page];
    const struct fill *fill = &op->stretch->fill;

    read_blame(op, holder, what);
    if (fill->kind == FILL_FORWARD && fill->source == holder)
        op->stretch->damaged |= holder_bit(fill->target);
    page_map_set(&client->map, op->page, entry.version, entry.copies & holder_others(holder));
    op->stretch->damaged |= holder_bit(holder);
    client_changed(client);
}

bool read_accept(struct op *op, unsigned holder, enum rpp_status status, uint8_t data[PAGE_BYTES])
{
    if (status != RPP_OK)
        disown_copy(op, holder,
                    holder == DISK ? "cannot read" : "no longer has the acknowledged version of");
    else if (page_open(keyring_key(&op->client->pager.keyring, op->version), op->page, op->version,
                       op_buffer(op, holder), op_units_read(op, holder), data))
        disown_copy(op, holder, "returned a damaged or stale copy of");
    else
        return true;
    return false;
}

/* A few round trips, with room for one lost datagram to be made good. */
static uint64_t patience_with(const struct stretch *stretch, unsigned holder)
{
    if (holder == DISK)
        return HEDGE_MAX;

    const struct rtt *rtt = &stretch->holders[holder].peer->requester.rtt;

    return min_u64(2 * rtt_timeout(rtt, 0), HEDGE_MAX);
}

/*
 * Lower is better. Staying with one lender keeps it awake and the batches whole. After that come
 * the first copy, a mirror, the disk, and last a lender that is overdue or falters.
 */
static unsigned reluctance(const struct op *op, unsigned holder)
{
    if (holder == DISK)
        return 3;

    const struct holder *lender = &op->stretch->holders[holder];

    if (lender->peer->liveness != PEER_LIVE ||
        excess(op->client->now, lender->peer->requester.unanswered_since_ns) >
            patience_with(op->stretch, holder))
        return 4;
    return lender->peer->session == op->client->pager.favourite ? 0 : 1U + lender->mirror;
}

unsigned read_best_source(const struct op *op, holder_set sources)
{
    unsigned best = holder_first(sources);

    for_each_holder (i, sources & holder_others(best))
        if (reluctance(op, i) < reluctance(op, best))
            best = i;
    return best;
}

static void ask_first(struct op *op, holder_set sources)
{
    unsigned source = read_best_source(op, sources);

    op_send(op, source, RECORD_READ, 0);
    if (sources & holder_others(source)) {
        op->hedge_at_ns = op->client->now + patience_with(op->stretch, source);
        list_move_to_end(&op->client->pager.unhedged, &op->hedge_link);
    }
}

/* A lender that falters is asked only for a page that no other holder in reach has. */
static holder_set sources_of(const struct op *op)
{
    const struct client *client = op->client;
    holder_set copies = client->map.entries[op->page].copies;
    holder_set readable = stretch_readable(client, op->stretch);

    if (client->disk_state == DISK_STALLED && disk_buffers(client->config.disk, op->page))
        readable |= holder_bit(DISK);
    if (copies & readable || op->io->optional)
        return copies & readable;

    holder_set working = copies & stretch_faltering(op->stretch, FAULT_READS_STALL);

    return working ? working : copies & stretch_faltering(op->stretch, 0);
}

/* Returns false if the read would be one too many of those that may never be answered. */
static bool admit(struct op *op, holder_set sources)
{
    struct pager *pager = &op->client->pager;

    if (op->stalled || sources & (stretch_sources(op->client, op->stretch) | holder_bit(DISK)))
        return true;
    if (pager->stalled_reads == STALLED_READS_MAX)
        return false;
    op->stalled = true;
    pager->stalled_reads++;
    return true;
}

static void advance(struct op *op)
{
    holder_set sources = sources_of(op);

    op_cancel(op, (holder_set)~sources);
    if (!op->client->map.entries[op->page].copies)
        pager_finish(op, -EIO);
    else if (!sources && op->io->optional)
        pager_finish(op, -EAGAIN);
    else if (!sources || !admit(op, sources))
        pager_park(op);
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
        op->client->pager.favourite = op->stretch->holders[holder].peer->session;
    op->io->packed_bytes = (uint16_t)(op_units_read(op, holder) * UNIT_BYTES);
    pager_finish(op, 0);
}

static const struct op_kind read_kind = {OP_READING, advance, replied};

void read_start(struct client *client, struct page_io *io)
{
    uint64_t version = client->map.entries[io->page].version;

    if (version == 0) {
        memset(io->data, 0, PAGE_BYTES);
        io->packed_bytes = 0;
        pager_complete(client, io, 0);
        return;
    }
    struct op *op = op_new(client, &read_kind, io->page, version);

    op->io = io;
    advance(op);
}

/* The list is only nearly in order of time, but no hedge is later than HEDGE_MAX. */
uint64_t reads_hedge(struct client *client)
{
    struct list *unhedged = &client->pager.unhedged;

    while (!list_empty(unhedged)) {
        struct op *op = container_of(unhedged->next, struct op, hedge_link);
        holder_set others = sources_of(op) & (holder_set)~op->in_flight;

        if (client->now < op->hedge_at_ns)
            return op->hedge_at_ns;
        list_remove(&op->hedge_link);
        if (others && holder_count(op->in_flight) < 2) {
            op_send(op, read_best_source(op, others), RECORD_READ, 0);
            client->stats.hedged_reads++;
        }
    }
    return NEVER;
}
