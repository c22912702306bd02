/* Writing and discarding a page. Both go to every holder that can take them. */
#include "rpclient/state.h"

#include <errno.h>

/* A holder that is being filled may yet be sent an older version of a discarded page. */
static uint8_t discard_flags(const struct stretch *stretch, unsigned holder)
{
    return ((stretch->partial | stretch->exposed) & holder_bit(holder)) ||
                   stretch->fill.kind != FILL_NONE
               ? RECORD_FENCE
               : 0;
}

/* Sends to each of `targets` that has yet to answer. Returns whether any is awaited. */
static bool send_to_all(struct op *op, holder_set targets, enum record_type type)
{
    holder_set awaited = targets & (holder_set) ~(op->acked | op->refused);

    op_cancel(op, (holder_set)~awaited);
    for_each_holder (i, awaited & ~op->in_flight)
        op_send(op, i, type,
                type == RECORD_DISCARD ? discard_flags(op->stretch, i) : RECORD_RECEIPT);
    return awaited != 0;
}

/* These lenders may keep a page that should be zeros. A fill that is under way must learn of it. */
static void note_litter(struct client *client, uint32_t page, holder_set holders)
{
    struct stretch *stretch = &client->stretches[page / client->map.stretch_pages];
    struct fill *fill = &stretch->fill;

    if (fill->kind == FILL_FORWARD && holders & holder_bit(fill->source))
        holders |= holder_bit(fill->target);
    if (fill->kind == FILL_SWEEP && holders & holder_bit(fill->target))
        fill->next_page = (uint32_t)min_u64(fill->next_page, page);
    if (holders & ~stretch->littered)
        client_changed(client);
    stretch->littered |= holders;
}

void write_ended(struct client *client, uint32_t page)
{
    struct page_entry *entry = &client->map.entries[page];

    /* Testing first keeps the unused parts of the map out of memory. */
    if (!entry->writing)
        return;
    entry->writing = false;
    /* It failed. It may have landed, and a sweep may have skipped the page on its account. */
    if (entry->version == 0)
        note_litter(
            client, page,
            stretch_holders(&client->stretches[page / client->map.stretch_pages], HOLDER_HELD));
}

static void finish_write(struct op *op)
{
    page_map_set(&op->client->map, op->page, op->version, op->acked);
    pager_finish(op, 0);
}

/* A write is done when every holder that can take it has it. The map changes only then. */
static void advance_write(struct op *op)
{
    holder_set targets = stretch_targets(op->client, op->stretch);

    if (send_to_all(op, targets, RECORD_WRITE))
        return;
    for_each_holder (i, op->refused) {
        client_blame(op->client, "lender %s is out of memory", op->stretch->holders[i].peer->name);
        client_changed(op->client);
    }
    if (op->acked & targets)
        finish_write(op);
    else if (targets)
        pager_finish(op, -ENOSPC);
    else if (op->client->pager.refusing)
        pager_finish(op, -EIO);
    else
        pager_park(op);
}

/* Only another run of this client can have overtaken a write. It starts again, as a new version. */
static void write_replied(struct op *op, unsigned holder, enum rpp_status status)
{
    if (status != RPP_OVERTAKEN) {
        op_note_reply(op, holder, status);
        return;
    }
    if (op->version > op->stretch->holders[holder].peer->foreign_version)
        op->client->suspicion = SUSPICION_RAISED;
    client_changed(op->client);
    pager_park(op);
}

static void finish_discard(struct op *op)
{
    note_litter(op->client, op->page,
                stretch_holders(op->stretch, HOLDER_HELD) & (holder_set)~op->acked);
    pager_finish(op, 0);
}

static void advance_discard(struct op *op)
{
    if (!send_to_all(op, stretch_live(op->stretch), RECORD_DISCARD))
        finish_discard(op);
}

static const struct op_kind write_kind = {OP_WRITING, advance_write, write_replied};
static const struct op_kind discard_kind = {OP_WRITING, advance_discard, op_note_reply};

void write_expire(struct op *op)
{
    struct client *client = op->client;

    client_changed(client);
    if (op->kind == &discard_kind) {
        finish_discard(op);
    } else if (op->acked) {
        client_blame(client, "a copy was not written within --write-timeout");
        finish_write(op);
    } else {
        pager_finish(op, -EIO);
    }
}

bool discard_in_flight(const struct client *client, const struct stretch *stretch)
{
    list_for_each (at, &client->ops.active) {
        const struct op *op = container_of(at, struct op, link);

        if (op->stretch == stretch && op->kind == &discard_kind)
            return true;
    }
    return false;
}

/* The map alone makes a page read as zeros. Telling the lenders only frees their memory. */
static void start_discard(struct client *client, struct page_io *io)
{
    if (client->map.entries[io->page].version == 0) {
        pager_complete(client, io, 0);
        return;
    }
    struct op *op =
        op_new(client, &discard_kind, io->page, keyring_draw_bare(&client->pager.keyring));

    op->io = io;
    page_map_set(&client->map, io->page, 0, 0);
    advance_discard(op);
}

void write_start(struct client *client, struct page_io *io)
{
    if (io->op == PAGE_DISCARD || page_is_zero(io->data)) {
        io->packed_bytes = 0;
        start_discard(client, io);
        return;
    }
    struct keyring *keyring = &client->pager.keyring;
    uint64_t version = keyring_draw(keyring, client->now);

    if (version == 0) {
        pager_complete(client, io, -EOVERFLOW);
        return;
    }
    struct op *op = op_new(client, &write_kind, io->page, version);

    op->io = io;
    op->units = page_seal(keyring_key(keyring, version), io->page, version, io->data, op->sealed);
    client->map.entries[io->page].writing = true;
    io->packed_bytes = (uint16_t)(op->units * UNIT_BYTES);
    client->stats.sealed_pages++;
    client->stats.sealed_bytes += sealed_bytes(op->units);
    advance_write(op);
}

void write_expire_waiting(struct client *client, struct page_io *io)
{
    if (io->op == PAGE_WRITE) {
        pager_complete(client, io, -EIO);
        return;
    }
    struct stretch *stretch = &client->stretches[io->page / client->map.stretch_pages];

    page_map_set(&client->map, io->page, 0, 0);
    note_litter(client, io->page, stretch_holders(stretch, HOLDER_HELD));
    pager_complete(client, io, 0);
}
