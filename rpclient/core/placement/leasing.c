#include "rpclient/core/placement/leasing.h"

#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/repair.h"
#include "rpclient/core/placement/saved.h"

#include <assert.h>
#include <stdio.h>

#define LOG_INTERVAL (60 * SECOND)
#define RELIEF_TIME  (500 * MILLISECOND)
/* A stretch that is revoked again this soon after a move stays on the disk for a while. */
#define BOUNCE_TIME  (30 * SECOND)
#define ON_DISK_TIME (60 * SECOND)

enum {
    KEEPS_PER_RUN = 64,
};

static uint32_t id_of(const struct plan *plan, unsigned index)
{
    return plan->stretch->holders[index].lease;
}

void leasing_promote(struct plan *plan, unsigned index)
{
    plan->leases[index].mirror = false;
    stretch_promote(plan->leases[index].peer->placement->paging, plan->stretch, index);
    peer_send(plan->leases[index].peer,
              &(struct message){.type = MSG_PROMOTE, .lease = id_of(plan, index)});
}

uint64_t leasing_cost_bytes(const struct peer *peer, const struct plan *plan)
{
    if (!peer->session.elastic)
        return stretch_bytes(plan->stretch);
    return plan_contents_bytes(peer->placement, plan) + plan_reserve_bytes(peer->placement, plan);
}

void leasing_ask(struct placement *placement, struct plan *plan, struct peer *peer, bool mirror)
{
    int index = plan_lease_of(plan, NULL);
    struct message request = {.type = MSG_LEASE,
                              .stretch = plan->stretch->index,
                              .pages = plan->stretch->pages,
                              .flags = mirror ? FLAG_MIRROR : 0};

    assert(index >= 0);
    if (peer->session.elastic) {
        request.flags |= FLAG_ELASTIC | (plan_is_urgent(placement, plan) ? FLAG_URGENT : 0U);
        request.bytes = plan_contents_bytes(placement, plan);
        request.reserve_bytes = plan_reserve_bytes(placement, plan);
    }
    /* Saved first, so that a successor releases a grant that it knows nothing of. */
    peer->cleanup = CLEANUP_NEEDED;
    saved_update_peer(peer);
    peer_send(peer, &request);
    peer->asked_bytes += leasing_cost_bytes(peer, plan);
    peer->asked_count++;
    plan_set_lease(plan, (unsigned)index, peer, LEASE_ASKED, mirror);
    plan_changed(placement, plan);
}

static void vacate(struct plan *plan, unsigned index)
{
    struct peer *peer = plan->leases[index].peer;

    if (plan->leases[index].squeeze == SQUEEZE_SHED)
        peer->relieved_until_ns = peer->placement->context->now + RELIEF_TIME;
    plan_vacate(plan, index);
    if (peer->leases == 0)
        peer->room = (struct peer_room){0};
}

void leasing_reconcile(struct plan *plan)
{
    for_each_holder (i, plan_leases(plan, LEASE_HELD) & ~stretch_lenders(plan->stretch))
        vacate(plan, i);
}

/* Forgets the holder and its pages, without telling the lender. */
static void drop(struct placement *placement, struct plan *plan, unsigned index)
{
    if (stretch_held(plan->stretch) & holder_bit(index))
        ops_detach_holder(placement->paging, plan->stretch, index);
    if (index != DISK)
        vacate(plan, index);
    plan_changed(placement, plan);
}

static void send_release(struct peer *peer, uint32_t lease, uint32_t flags)
{
    peer_send(peer, &(struct message){.type = MSG_RELEASE, .lease = lease, .flags = flags});
}

static void release(struct placement *placement, struct plan *plan, unsigned index, uint32_t flags)
{
    bool held = index != DISK && plan->leases[index].state == LEASE_HELD;
    struct peer *peer = held ? plan->leases[index].peer : NULL;
    uint32_t lease = held ? id_of(plan, index) : 0;

    /* In this order, a successor never counts on a lease that is gone. */
    drop(placement, plan, index);
    if (held)
        send_release(peer, lease, flags);
}

void leasing_release(struct placement *placement, struct plan *plan, unsigned index)
{
    release(placement, plan, index, 0);
}

void leasing_give_up(struct placement *placement, struct plan *plan, unsigned index)
{
    release(placement, plan, index, FLAG_FAILED);
}

void leasing_stuck(struct placement *placement, struct plan *plan, unsigned index, const char *why)
{
    struct lease_slot *lease = &plan->leases[index];
    struct message stuck = {.type = MSG_STUCK, .lease = id_of(plan, index)};

    if (lease->notice != (why ? NOTICE_GIVEN : NOTICE_STUCK))
        return;
    lease->notice = why ? NOTICE_STUCK : NOTICE_GIVEN;
    snprintf(stuck.text, sizeof(stuck.text), "%s", why ? why : "");
    peer_send(lease->peer, &stuck);
    if (!why)
        return;
    context_blame(placement->context, CAUSE_DIAGNOSIS, "lender %s wants its memory back, but %s",
                  lease->peer->session.name, why);
    if (placement->context->now >= placement->quiet_until_ns) {
        io_log(placement->context->io, LEVEL_ERROR, "%s; start another lender",
               placement->context->cause.text);
        placement->quiet_until_ns = placement->context->now + LOG_INTERVAL;
    }
}

/* The index of the peer's lease if it is in `state`, or -1. */
static int lease_in_state(const struct plan *plan, const struct peer *peer, enum lease_state state)
{
    int index = plan_lease_of(plan, peer);

    return index >= 0 && plan->leases[index].state == state ? index : -1;
}

void leasing_drop_all(struct peer *peer, enum lease_state state)
{
    struct placement *placement = peer->placement;

    for_each_stretch (i, &peer->stretches) {
        if (state == LEASE_ASKED && peer->awaited_leases == 0)
            return;

        int index = lease_in_state(&placement->plans[i], peer, state);

        if (index >= 0)
            drop(placement, &placement->plans[i], (unsigned)index);
    }
}

uint32_t leasing_announce(struct peer *peer, uint32_t first)
{
    uint32_t i = stretch_set_next(&peer->stretches, first);

    for (unsigned sent = 0; sent < KEEPS_PER_RUN && i != NO_STRETCH; sent++) {
        const struct plan *plan = &peer->placement->plans[i];
        int index = lease_in_state(plan, peer, LEASE_HELD);

        if (index >= 0)
            peer_send(peer, &(struct message){.type = MSG_KEEP,
                                              .stretch = i,
                                              .flags = plan->leases[index].mirror ? FLAG_MIRROR : 0,
                                              .lease = id_of(plan, (unsigned)index)});
        i = stretch_set_next(&peer->stretches, i + 1);
    }
    return i;
}

static void handle_granted(struct peer *peer, struct plan *plan, const struct message *grant)
{
    int index = lease_in_state(plan, peer, LEASE_ASKED);

    peer->room_bytes = grant->bytes;
    if (index < 0) {
        /* We stopped waiting for it. */
        send_release(peer, grant->lease, 0);
        return;
    }
    plan_set_lease(plan, (unsigned)index, peer, LEASE_HELD, plan->leases[index].mirror);
    stretch_attach(peer->placement->paging, plan->stretch, (unsigned)index,
                   (struct holder){grant->lease, session_index(&peer->session),
                                   plan->leases[index].mirror, grant->ticket});
}

static void handle_denied(struct peer *peer, struct plan *plan, const struct message *denial)
{
    int index = lease_in_state(plan, peer, LEASE_ASKED);

    /* Whatever it claims to have, do not ask it for this much again until a trader says so. */
    peer->room_bytes = min_u64(denial->bytes, leasing_cost_bytes(peer, plan) - 1);
    peer->room.has_denied = true;
    if (peer->placement->context->phase == CLIENT_STARTING)
        context_blame(peer->placement->context, CAUSE_DIAGNOSIS, "lender %s: %s",
                      peer->session.name, denial->text);
    if (index >= 0)
        drop(peer->placement, plan, (unsigned)index);
}

static void handle_revoke(struct peer *peer, struct plan *plan, struct lease_slot *lease,
                          const struct message *notice)
{
    struct placement *placement = peer->placement;

    if (placement->context->now >= peer->quiet_until_ns) {
        io_log(placement->context->io, LEVEL_INFO, "lender %s wants memory back: %s",
               peer->session.name, notice->text);
        peer->quiet_until_ns = placement->context->now + LOG_INTERVAL;
    }
    if (lease->notice == NOTICE_NONE && plan->moving_ns &&
        placement->context->now < plan->moving_ns + BOUNCE_TIME &&
        paging_disk_works(placement->paging) && !config_needs(&placement->context->config).disk) {
        plan->on_disk_until_ns = placement->context->now + ON_DISK_TIME;
        stretch_attach_disk(placement->paging, plan->stretch);
    }
    lease->notice = NOTICE_GIVEN;
    lease->keeps_copies = notice->flags & FLAG_KEEP_COPIES;
    plan->noticed_ns = placement->context->now;
    plan->noticed_bytes = notice->bytes;
    peer->room_bytes = 0;
    peer->room.has_denied = true;
    plan_want_room(placement, plan);
}

void leasing_message(struct peer *peer, const struct message *message)
{
    struct placement *placement = peer->placement;

    if (message->stretch >= placement->paging->stretch_count)
        return;

    struct plan *plan = &placement->plans[message->stretch];

    plan_changed(placement, plan);
    if (message->type == MSG_GRANTED || message->type == MSG_DENIED) {
        if (peer->asked_count > 0)
            peer->asked_bytes -= peer->asked_bytes / peer->asked_count--;
        (message->type == MSG_GRANTED ? handle_granted : handle_denied)(peer, plan, message);
        return;
    }
    int index = lease_in_state(plan, peer, LEASE_HELD);

    if (index < 0 || id_of(plan, (unsigned)index) != message->lease)
        return;
    if (message->type == MSG_GONE)
        ops_lose_holder(placement->paging, plan->stretch, (unsigned)index);
    else if (message->type == MSG_REVOKE)
        handle_revoke(peer, plan, &plan->leases[index], message);
    else if (message->type == MSG_REPRIEVE)
        plan->leases[index].notice = NOTICE_NONE;
    else if (message->type == MSG_FORWARDED)
        repair_reported(placement, plan, (unsigned)index, message);
}
