#include "rpclient/core/placement/peer.h"

#include "rpclient/core/placement/placement.h"

#include <stdio.h>
#include <stdlib.h>

struct peer *peer_new(struct placement *placement, uint32_t index, const struct message *advert)
{
    struct peer *peer = calloc(1, sizeof(*peer));

    if (!peer)
        return NULL;
    peer->placement = placement;
    peer->incarnation = advert->incarnation;
    peer->found_ns = placement->context->now;
    peer->supplanted_ns = NEVER;
    peer->next_keep = NO_STRETCH;
    peer->lot = (uint32_t)io_random_id(placement->context->io);
    name_copy(peer->domain, advert->domain);
    session_init(&peer->session, placement->context, index, advert->name);
    paging_add_session(placement->paging, &peer->session);
    list_append(&placement->peers, &peer->link);
    return peer;
}

void peer_free(struct peer *peer)
{
    paging_remove_session(peer->placement->paging, &peer->session);
    list_remove(&peer->link);
    free(peer);
}

struct peer *peer_find(const struct placement *placement, uint64_t incarnation)
{
    list_for_each (at, &placement->peers) {
        struct peer *known = container_of(at, struct peer, link);

        if (known->incarnation == incarnation)
            return known;
    }
    return NULL;
}

const struct peer *peer_next_unusable(const struct placement *placement, const struct peer *peer)
{
    for (const struct list *at = peer ? peer->link.next : placement->peers.next;
         at != &placement->peers; at = at->next) {
        const struct peer *next = container_of(at, struct peer, link);

        if (next->leases == 0 && !peer_is_live(next) && *next->trouble &&
            placement->context->now < next->wanted_ns + PEER_LINGER)
            return next;
    }
    return NULL;
}

void peer_send(struct peer *peer, const struct message *message)
{
    struct io *io = peer->placement->context->io;

    if (peer->control == CONTROL_UP)
        io->send(io, peer->conn, message);
}

uint64_t peer_reserve_bytes(const struct peer *peer)
{
    return config_reserve_for(&peer->placement->context->config, peer->leased_bytes);
}

uint64_t peer_promised_bytes(const struct peer *peer)
{
    return peer->session.elastic ? peer->room.granted_bytes : peer->leased_bytes;
}

const struct addr *peer_addr(const struct peer *peer)
{
    return peer->addr.family ? &peer->addr : &peer->addrs.at[0];
}

void peer_note_trouble(struct peer *peer, const char *what)
{
    snprintf(peer->trouble, sizeof(peer->trouble), "%s", what);
}

void peer_blame(struct peer *peer, enum cause_rank rank, const char *what)
{
    context_blame(peer->placement->context, rank, "lender %s at %s: %s", peer->session.name,
                  addr_format(peer_addr(peer)).text, what);
}
