#include "rpclient/core/placement/planner/agenda.h"

#include "rpclient/core/paging/fill.h"
#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"

/* Paging changes what holders have without any event, so an untidy stretch is looked at again. */
#define REVIEW_INTERVAL (250 * MILLISECOND)
/* With thousands of them, that is put off so as to take a hundredth of the time or so. */
#define REVIEW_INTERVAL_PER_STRETCH (100 * MICROSECOND)

void agenda_add_all(struct placement *placement)
{
    for (uint32_t i = 0; i < placement->paging->stretch_count; i++)
        stretch_set_add(&placement->agenda.changed, i);
    placement->agenda.review_at_ns = 0;
}

void agenda_review_by(struct agenda *agenda, uint64_t time_ns)
{
    agenda->review_at_ns = min_u64(agenda->review_at_ns, time_ns);
}

void agenda_await(struct agenda *agenda, uint32_t index, enum repair_wait wait)
{
    stretch_set_put(&agenda->awaiting_place, index, wait == REPAIR_AWAITS_PLACE);
    stretch_set_put(&agenda->awaiting_lull, index, wait == REPAIR_AWAITS_LULL);
}

static struct peer_view view_of(const struct peer *peer)
{
    return (struct peer_view){
        .offer_bytes = choose_offer_bytes(peer),
        .liveness = peer->session.liveness,
        .faults = peer->session.faults,
        .room_state = peer->room.state,
        .is_connected = peer->control == CONTROL_UP,
        .is_resuming = peer->resuming,
        .is_retired = peer->retired,
    };
}

static bool concerns_leases(const struct peer_view *was, const struct peer_view *is)
{
    return is->liveness != was->liveness || is->faults != was->faults ||
           is->room_state != was->room_state || is->is_connected != was->is_connected ||
           is->is_resuming != was->is_resuming || is->is_retired != was->is_retired;
}

static void observe_peer(struct placement *placement, struct peer *peer)
{
    struct agenda *agenda = &placement->agenda;
    struct peer_view view = view_of(peer);

    if (concerns_leases(&peer->view, &view)) {
        stretch_set_merge(&agenda->changed, &peer->stretches);
        agenda->review_at_ns = 0;
    }
    if (view.offer_bytes > peer->view.offer_bytes && placement->totals.shortage.leases > 0)
        agenda->review_at_ns = 0;
    peer->view = view;
}

void agenda_observe(struct placement *placement)
{
    struct agenda *agenda = &placement->agenda;
    const struct context *context = placement->context;
    bool is_checking = placement->paging->checks_left > 0;
    bool is_settling = context->now < choose_settles_at(placement);

    if (context->phase != agenda->phase || placement->paging->disk_state != agenda->disk_state)
        agenda_add_all(placement);
    if (placement->search.rounds != agenda->search_rounds || is_checking != agenda->is_checking ||
        is_settling != agenda->is_settling)
        agenda->review_at_ns = 0;
    agenda->phase = context->phase;
    agenda->disk_state = placement->paging->disk_state;
    agenda->search_rounds = placement->search.rounds;
    agenda->is_checking = is_checking;
    agenda->is_settling = is_settling;
    list_for_each (at, &placement->peers)
        observe_peer(placement, container_of(at, struct peer, link));
}

/* The stretch that is next to begin a fill once any rest is over, or NO_STRETCH. */
static uint32_t next_to_fill(const struct placement *placement)
{
    const struct agenda *agenda = &placement->agenda;
    uint32_t index = NO_STRETCH;

    if (fills_are_few(placement->paging))
        index = stretch_set_next(&agenda->awaiting_lull, 0);
    if (index == NO_STRETCH && fills_count(placement->paging) < FILLS_MAX)
        index = stretch_set_next(&agenda->awaiting_place, 0);
    return index;
}

void agenda_end_pass(struct placement *placement)
{
    struct agenda *agenda = &placement->agenda;
    uint64_t interval_ns =
        max_u64(REVIEW_INTERVAL, placement->totals.degraded * REVIEW_INTERVAL_PER_STRETCH);

    agenda->fill_at_ns =
        next_to_fill(placement) == NO_STRETCH ? NEVER : repair_rests_until(placement);
    if (!stretch_set_is_empty(&agenda->untidy))
        agenda_review_by(agenda, placement->context->now + interval_ns);
}

bool agenda_take(struct placement *placement, struct stretch_set *batch)
{
    struct agenda *agenda = &placement->agenda;
    uint32_t next = next_to_fill(placement);

    if (next != NO_STRETCH && repair_has_place(placement))
        stretch_set_add(batch, next);
    stretch_set_merge(batch, &agenda->changed);
    stretch_set_clear(&agenda->changed);
    if (placement->context->now < agenda->review_at_ns)
        return false;
    stretch_set_merge(batch, &agenda->untidy);
    agenda->review_at_ns = NEVER;
    return true;
}
