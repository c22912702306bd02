#include "rpclient/core/placement/saved.h"

#include "rpclient/core/placement/placement.h"

#include <assert.h>
#include <errno.h>

static_assert((int)SESSIONS_PER_CLIENT == SAVED_LENDERS, "the state has room for every lender");

void saved_update_run(struct placement *placement)
{
    const struct terms_change *change = &placement->terms_change;
    const struct qos *qos =
        change->outcome == -EINPROGRESS ? &change->previous : &placement->context->config.qos;
    struct saved_run saved = {
        .incarnation = placement->run.incarnation,
        .branch = placement->run.branch,
        .rollbacks = placement->run.rollbacks,
        .slice_ns = qos->slice_ns,
        .period_ns = qos->period_ns,
        .no_spare = qos->no_spare,
        .key_is_doubtful = placement->run.key_is_doubtful,
        .overtaken = placement->paging->overtaken,
    };

    if (memcmp(&saved, &placement->saved_run, sizeof(saved)) == 0)
        return;
    checkpoint_save(&placement->context->state.head->run, &saved, LABEL_RUN);
    placement->saved_run = saved;
}

static bool load_run(struct placement *placement)
{
    struct saved_run *saved = &placement->saved_run;

    if (!checkpoint_load(&placement->context->state.head->run, saved, LABEL_RUN))
        return false;
    placement->run = (struct run){
        .incarnation = saved->incarnation,
        .branch = saved->branch,
        .branched_ns = placement->context->now, /* a claim then waits longest for its leases */
        .rollbacks = saved->rollbacks,
        .key_is_doubtful = saved->key_is_doubtful,
    };
    placement->context->config.qos =
        (struct qos){saved->slice_ns, saved->period_ns, saved->no_spare};
    placement->paging->overtaken = saved->overtaken;
    return true;
}

static struct saved_addr pack_addr(const struct addr *addr)
{
    struct saved_addr saved = {.port = addr->port, .family = addr->family};

    memcpy(saved.ip, addr->ip, sizeof(saved.ip));
    return saved;
}

static struct addr unpack_addr(const struct saved_addr *saved)
{
    struct addr addr = {.port = saved->port, .family = saved->family};

    memcpy(addr.ip, saved->ip, sizeof(addr.ip));
    return addr;
}

static void pack_peer(const struct peer *peer, struct saved_lender *saved)
{
    saved->incarnation = peer->incarnation;
    saved->seat = peer->seat;
    saved->branch = peer->branch;
    saved->sequence = peer->session.saved_sequence;
    memcpy(saved->name, peer->session.name, NAME_BYTES);
    memcpy(saved->domain, peer->domain, NAME_BYTES);
    saved->addr = pack_addr(&peer->addr);
    for (unsigned i = 0; i < peer->addrs.count; i++)
        saved->addrs[i] = pack_addr(&peer->addrs.at[i]);
    saved->addr_count = peer->addrs.count;
    saved->claiming = peer->claiming;
    saved->live = peer_is_live(peer);
}

void saved_update_peer(struct peer *peer)
{
    unsigned index = session_index(&peer->session);
    struct saved_lender saved = {0};

    if (peer->leases > 0 || peer->cleanup != CLEANUP_NONE)
        pack_peer(peer, &saved);
    if (memcmp(&saved, &peer->saved, sizeof(saved)) == 0)
        return;
    checkpoint_save(&peer->placement->context->state.head->lenders[index], &saved,
                    LABEL_LENDER + index);
    peer->saved = saved;
}

static int unpack_peer(struct placement *placement, uint32_t index,
                       const struct saved_lender *saved)
{
    struct message advert = {.incarnation = saved->incarnation};

    name_copy(advert.name, saved->name);
    name_copy(advert.domain, saved->domain);

    struct peer *peer = peer_new(placement, index, &advert);

    if (!peer)
        return -ENOMEM;
    peer->saved = *saved;
    peer->seat = saved->seat;
    peer->branch = saved->branch;
    peer->claiming = saved->claiming;
    peer->cleanup = CLEANUP_NEEDED;
    peer->wanted_ns = placement->context->now;
    peer->addr = unpack_addr(&saved->addr);
    for (unsigned i = 0; i < saved->addr_count; i++) {
        peer->addrs.at[peer->addrs.count++] = unpack_addr(&saved->addrs[i]);
        if (addr_equal(&peer->addrs.at[i], &peer->addr))
            peer->next_addr = i;
    }
    session_resume(&peer->session, saved->sequence, saved->live);
    peer->liveness = peer->session.liveness;
    peer->resuming = saved->live;
    return 0;
}

static int load_peer(struct placement *placement, uint32_t index)
{
    struct saved_head *head = placement->context->state.head;
    struct saved_lender saved;

    if (checkpoint_is_blank(&head->lenders[index].head))
        return 0;
    if (!checkpoint_load(&head->lenders[index], &saved, LABEL_LENDER + index))
        return -EBADMSG;
    return saved.addr_count > 0 ? unpack_peer(placement, index, &saved) : 0;
}

/* Returns false if one of its lenders is unknown. */
static bool load_leases(struct placement *placement, struct plan *plan)
{
    for_each_holder (i, stretch_lenders(plan->stretch)) {
        struct session *session = paging_session_of(placement->paging, plan->stretch, i);

        if (!session)
            return false;

        plan_set_lease(plan, i, container_of(session, struct peer, session), LEASE_HELD,
                       plan->stretch->holders[i].mirror);
    }
    return true;
}

int saved_load(struct placement *placement, const char **why)
{
    int error = 0;

    placement->outlook.roomless_writes = placement->paging->stats.roomless_writes;
    if (!load_run(placement)) {
        *why = "the record of the client's run is damaged";
        return -EBADMSG;
    }
    for (uint32_t i = 1; i < SESSIONS_PER_CLIENT && !error; i++)
        error = load_peer(placement, i);
    for (uint32_t i = 0; i < placement->paging->stretch_count && !error; i++)
        error = load_leases(placement, &placement->plans[i]) ? 0 : -EBADMSG;
    if (error == -EBADMSG)
        *why = "the record of a lender is damaged";
    return error;
}
