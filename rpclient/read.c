/* Reading a page: from a holder that has its current version, and only if it opens as that. */
#include "rpclient/state.h"

#include <errno.h>

static void disown_copy(struct op *op, unsigned holder, const char *what)
{
    struct client *client = op->client;
    struct page_entry entry = client->map.entries[op->page];

    client_blame(client, "lender %s %s page %u", op->stretch->holders[holder].peer->name, what,
                 op->page);
    if (client->stats.bad_pages++ == 0)
        io_log(client->io, LEVEL_ERROR, "%s; status counts any more", client->cause);
    page_map_set(&client->map, op->page, entry.version, entry.copies & holder_others(holder));
    op->stretch->damaged |= holder_bit(holder);
    client_changed(client);
}

bool read_accept(struct op *op, unsigned holder, enum rpp_status status, uint8_t data[PAGE_BYTES])
{
    const struct request *request = &op->transfers[holder].request;

    if (status != RPP_OK)
        disown_copy(op, holder, "no longer has the acknowledged version of");
    else if (page_open(&op->client->pager.key, op->page, op->version, request->sealed,
                       request->units, data))
        disown_copy(op, holder, "returned a damaged or stale copy of");
    else
        return true;
    return false;
}

static void advance(struct op *op)
{
    holder_set copies = op->client->map.entries[op->page].copies;
    holder_set sources = copies & stretch_live(op->stretch);

    op_cancel(op, (holder_set)~sources);
    if (!copies)
        pager_finish(op, -EIO);
    else if (!sources)
        pager_park(op);
    else if (!op->in_flight)
        op_send(op, holder_first(sources), RECORD_READ, 0);
}

static void replied(struct op *op, unsigned holder, enum rpp_status status)
{
    if (read_accept(op, holder, status, op->io->data))
        pager_finish(op, 0);
    else
        advance(op);
}

static const struct op_kind read_kind = {OP_READING, advance, replied};

void read_start(struct client *client, struct page_io *io)
{
    uint64_t version = client->map.entries[io->page].version;

    if (version == 0) {
        memset(io->data, 0, PAGE_BYTES);
        pager_complete(client, io, 0);
        return;
    }
    struct op *op = op_new(client, &read_kind, io->page, version);

    op->io = io;
    advance(op);
}
