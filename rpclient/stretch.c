/*
 * A stretch's holders. Each goes VACANT -> ASKED -> HELD, and back to VACANT from either. A lender
 * holds one lease at most on a stretch.
 */
#include "rpclient/state.h"

#include <assert.h>
#include <stdio.h>

#define LOG_INTERVAL (60 * SECOND)
/* A stretch that is revoked again this soon after a move stays on the disk for a while. */
#define BOUNCE_TIME   (30 * SECOND)
#define GROUNDED_TIME (60 * SECOND)

int stretch_holder_of(const struct stretch *stretch, const struct peer *peer)
{
    for (int i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].peer == peer)
            return i;
    return -1;
}

holder_set stretch_holders(const struct stretch *stretch, enum holder_state state)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].state == state)
            set |= holder_bit(i);
    return set;
}

holder_set stretch_live(const struct stretch *stretch)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct holder *holder = &stretch->holders[i];

        if (holder->state == HOLDER_HELD && holder->peer->liveness == PEER_LIVE)
            set |= holder_bit(i);
    }
    return set;
}

holder_set stretch_faltering(const struct stretch *stretch, unsigned faults)
{
    holder_set set = 0;

    for_each_holder (i, stretch_holders(stretch, HOLDER_HELD)) {
        const struct peer *peer = stretch->holders[i].peer;

        if (peer->liveness == PEER_FALTERING && !(peer->faults & faults))
            set |= holder_bit(i);
    }
    return set;
}

holder_set stretch_held(const struct stretch *stretch)
{
    return stretch_holders(stretch, HOLDER_HELD) | (stretch->on_disk ? holder_bit(DISK) : 0);
}

holder_set stretch_readable(const struct client *client, const struct stretch *stretch)
{
    bool disk = stretch->on_disk && client->disk_state != DISK_STALLED;

    return stretch_live(stretch) | (disk ? holder_bit(DISK) : 0);
}

holder_set stretch_writable(const struct client *client, const struct stretch *stretch)
{
    return stretch_live(stretch) | (stretch->on_disk && disk_works(client) ? holder_bit(DISK) : 0);
}

holder_set stretch_sources(const struct client *client, const struct stretch *stretch)
{
    return stretch_readable(client, stretch) | stretch_faltering(stretch, FAULT_READS_STALL);
}

holder_set stretch_targets(const struct client *client, const struct stretch *stretch)
{
    holder_set writable = stretch_writable(client, stretch);

    return writable ? writable : stretch_faltering(stretch, FAULT_WRITES_STALL);
}

holder_set stretch_leaving(const struct stretch *stretch)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].notice != NOTICE_NONE)
            set |= holder_bit(i);
    return set;
}

holder_set stretch_in_domain(const struct stretch *stretch, const char *domain)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].peer && strcmp(stretch->holders[i].peer->domain, domain) == 0)
            set |= holder_bit(i);
    return set;
}

void stretch_want_room(struct client *client, struct stretch *stretch)
{
    stretch->satisfied = stretch->no_room = false;
    stretch->satisfied_round = client->search.rounds;
    client->search.pause_ns = client->search.next_round_ns = 0;
}

void stretch_use_disk(struct client *client, struct stretch *stretch)
{
    stretch->on_disk = true;
    client_changed(client);
}

void holder_promote(struct stretch *stretch, unsigned index)
{
    struct holder *holder = &stretch->holders[index];

    holder->mirror = false;
    peer_send(holder->peer, &(struct message){.type = MSG_PROMOTE, .lease = holder->lease});
}

void holder_ask(struct client *client, struct stretch *stretch, struct peer *peer, bool mirror)
{
    int index = stretch_holder_of(stretch, NULL);

    assert(index >= 0);
    peer_send(peer, &(struct message){.type = MSG_LEASE,
                                      .stretch = stretch->index,
                                      .pages = stretch->pages,
                                      .flags = mirror ? FLAG_MIRROR : 0});
    stretch->holders[index] =
        (struct holder){.peer = peer, .state = HOLDER_ASKED, .mirror = mirror};
    peer->holders++;
    peer->asked_bytes += stretch_bytes(stretch);
    peer->debt = DEBT_POSSIBLE;
    client_changed(client);
}

void holder_drop(struct client *client, struct stretch *stretch, unsigned index)
{
    if (stretch->fill.source == index || stretch->fill.target == index)
        fill_cancel(client, stretch);
    ops_forget(client, stretch, holder_bit(index));
    page_map_forget(&client->map, stretch->index, holder_bit(index));
    stretch->littered &= holder_others(index);
    stretch->damaged &= holder_others(index);
    stretch->exposed &= holder_others(index);
    stretch->foreign &= holder_others(index);
    stretch->unverified &= holder_others(index);
    client_changed(client);
    if (index == DISK) {
        stretch->on_disk = false;
        return;
    }
    struct holder *holder = &stretch->holders[index];

    if (holder->state == HOLDER_HELD)
        holder->peer->leased_bytes -= stretch_bytes(stretch);
    holder->peer->holders--;
    *holder = (struct holder){0};
}

static void send_release(struct peer *peer, uint32_t lease)
{
    peer_send(peer, &(struct message){.type = MSG_RELEASE, .lease = lease});
}

void holder_release(struct client *client, struct stretch *stretch, unsigned index)
{
    if (index != DISK && stretch->holders[index].state == HOLDER_HELD)
        send_release(stretch->holders[index].peer, stretch->holders[index].lease);
    holder_drop(client, stretch, index);
}

void holder_lost(struct client *client, struct stretch *stretch, unsigned index)
{
    if (stretch->unverified & holder_bit(index))
        rollback_blame(client);
    else
        client_blame(client, "lender %s has dropped a lease", stretch->holders[index].peer->name);
    holder_drop(client, stretch, index);
}

void holder_stuck(struct client *client, struct stretch *stretch, unsigned index, const char *why)
{
    struct holder *holder = &stretch->holders[index];
    struct message stuck = {.type = MSG_STUCK, .lease = holder->lease};

    if (holder->notice != (why ? NOTICE_GIVEN : NOTICE_STUCK))
        return;
    holder->notice = why ? NOTICE_STUCK : NOTICE_GIVEN;
    snprintf(stuck.text, sizeof(stuck.text), "%s", why ? why : "");
    peer_send(holder->peer, &stuck);
    if (!why)
        return;
    client_blame(client, "lender %s wants its memory back, but %s", holder->peer->name, why);
    if (client->now >= client->quiet_until_ns) {
        io_log(client->io, LEVEL_ERROR, "%s; start another lender", client->cause);
        client->quiet_until_ns = client->now + LOG_INTERVAL;
    }
}

/* The index of the peer's holder if it is in `state`, or -1. */
static int holder_in_state(const struct stretch *stretch, const struct peer *peer,
                           enum holder_state state)
{
    int index = stretch_holder_of(stretch, peer);

    return index >= 0 && stretch->holders[index].state == state ? index : -1;
}

void holders_drop(struct peer *peer, enum holder_state state)
{
    struct client *client = peer->client;

    for (uint32_t i = 0; i < client->stretch_count && peer->holders > 0; i++) {
        int index = holder_in_state(&client->stretches[i], peer, state);

        if (index >= 0)
            holder_drop(client, &client->stretches[i], (unsigned)index);
    }
}

void holders_announce(struct peer *peer)
{
    const struct client *client = peer->client;

    for (uint32_t i = 0; i < client->stretch_count; i++) {
        const struct stretch *stretch = &client->stretches[i];
        int index = holder_in_state(stretch, peer, HOLDER_HELD);

        if (index >= 0)
            peer_send(peer,
                      &(struct message){.type = MSG_KEEP,
                                        .stretch = i,
                                        .flags = stretch->holders[index].mirror ? FLAG_MIRROR : 0,
                                        .lease = stretch->holders[index].lease});
    }
}

static void handle_granted(struct peer *peer, struct stretch *stretch, const struct message *grant)
{
    int index = holder_in_state(stretch, peer, HOLDER_ASKED);

    peer->room_bytes = grant->bytes;
    if (index < 0) {
        /* We stopped waiting for it. */
        send_release(peer, grant->lease);
        return;
    }
    stretch->holders[index].state = HOLDER_HELD;
    stretch->holders[index].lease = grant->lease;
    stretch->holders[index].ticket = grant->ticket;
    stretch->partial |= holder_bit((unsigned)index);
    peer->leased_bytes += stretch_bytes(stretch);
}

static void handle_denied(struct peer *peer, struct stretch *stretch, const struct message *denial)
{
    int index = holder_in_state(stretch, peer, HOLDER_ASKED);

    /* Whatever it claims to have, do not ask it for this much again until a trader says so. */
    peer->room_bytes = min_u64(denial->bytes, stretch_bytes(stretch) - 1);
    if (peer->client->phase == CLIENT_STARTING)
        client_blame(peer->client, "lender %s: %s", peer->name, denial->text);
    if (index >= 0)
        holder_drop(peer->client, stretch, (unsigned)index);
}

static void handle_revoke(struct peer *peer, struct stretch *stretch, struct holder *holder,
                          const struct message *notice)
{
    struct client *client = peer->client;

    if (client->now >= peer->quiet_until_ns) {
        io_log(client->io, LEVEL_INFO, "lender %s wants memory back: %s", peer->name, notice->text);
        peer->quiet_until_ns = client->now + LOG_INTERVAL;
    }
    if (holder->notice == NOTICE_NONE && stretch->moving_ns &&
        client->now < stretch->moving_ns + BOUNCE_TIME && disk_works(client) &&
        !mode_keeps_disk(client)) {
        stretch->grounded_until_ns = client->now + GROUNDED_TIME;
        stretch_use_disk(client, stretch);
    }
    holder->notice = NOTICE_GIVEN;
    stretch->noticed_ns = client->now;
    peer->room_bytes = 0;
    stretch_want_room(client, stretch);
}

void holders_message(struct peer *peer, const struct message *message)
{
    struct client *client = peer->client;

    if (message->stretch >= client->stretch_count)
        return;

    struct stretch *stretch = &client->stretches[message->stretch];

    client_changed(client);
    if (message->type == MSG_GRANTED || message->type == MSG_DENIED) {
        peer->asked_bytes = excess(peer->asked_bytes, stretch_bytes(stretch));
        (message->type == MSG_GRANTED ? handle_granted : handle_denied)(peer, stretch, message);
        return;
    }
    int index = holder_in_state(stretch, peer, HOLDER_HELD);

    if (index < 0 || stretch->holders[index].lease != message->lease)
        return;
    if (message->type == MSG_GONE)
        holder_lost(client, stretch, (unsigned)index);
    else if (message->type == MSG_REVOKE)
        handle_revoke(peer, stretch, &stretch->holders[index], message);
    else if (message->type == MSG_REPRIEVE)
        stretch->holders[index].notice = NOTICE_NONE;
    else if (message->type == MSG_FORWARDED)
        fill_reported(client, stretch, (unsigned)index, message);
}
