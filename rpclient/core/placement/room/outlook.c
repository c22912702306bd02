#include "rpclient/core/placement/room/outlook.h"

#include "base/units.h"
#include "rpclient/core/placement/placement.h"

#define EXHAUSTED_FOR (5 * SECOND) /* after a write has failed */
#define LOG_INTERVAL  (60 * SECOND)

/* Returns whether some lender has lost half of its part of the reserve. */
static bool add_up(struct placement *placement)
{
    struct outlook *outlook = &placement->outlook;
    bool is_cramped = false;

    outlook->leased_bytes = outlook->stored_bytes = outlook->spare_bytes = 0;
    outlook->growth_bytes = 0;
    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);
        bool holds_room = peer->session.elastic && peer->leases > 0;

        if (peer_is_live(peer))
            outlook->growth_bytes +=
                holds_room && peer->room.is_known ? peer->room.growth_bytes : peer->room_bytes;
        if (!holds_room)
            continue;
        outlook->leased_bytes += peer->room.granted_bytes;
        outlook->stored_bytes += peer->room.stored_bytes;
        outlook->spare_bytes += peer->room.spare_bytes;
        is_cramped |= peer->room.state != ROOM_AMPLE;
    }
    return is_cramped;
}

/*
 * What the cache holds, and then another reserve or a quarter of what is stored; but no more than
 * the device can still take.
 */
static uint64_t wanted_growth_bytes(const struct placement *placement)
{
    const struct client_config *config = &placement->context->config;
    const struct outlook *outlook = &placement->outlook;
    uint64_t copies = config_needs(config).lenders;
    uint64_t unused_bytes =
        excess(config->size_bytes, placement->paging->map.used_pages * PAGE_BYTES);
    uint64_t margin_bytes = max_u64(copies * config->reserve_bytes, outlook->stored_bytes / 4);
    uint64_t bytes = min_u64(copies * outlook->dirty_bytes + margin_bytes,
                             excess(copies * unused_bytes, outlook->spare_bytes));

    if (outlook->leased_bytes == 0)
        return 0;
    return outlook->is_doubtful ? bytes + bytes / 4 : bytes;
}

static enum outlook_state judge_outlook(struct placement *placement)
{
    struct outlook *outlook = &placement->outlook;
    bool is_cramped = add_up(placement);
    bool is_doubtful = outlook->growth_bytes < wanted_growth_bytes(placement);

    if (is_doubtful && !outlook->is_doubtful)
        outlook->doubt_round = placement->search.rounds;
    outlook->is_doubtful = is_doubtful;
    if (outlook->roomless_ns && placement->context->now < outlook->roomless_ns + EXHAUSTED_FOR)
        return OUTLOOK_EXHAUSTED;
    /* The lenders that the first round finds have answered by the end of the second. */
    if ((is_doubtful && placement->search.rounds - outlook->doubt_round >= 2) ||
        (is_cramped && placement->totals.without_room > 0))
        return OUTLOOK_LOW;
    return OUTLOOK_AMPLE;
}

static void announce(struct placement *placement, enum outlook_state before)
{
    struct context *context = placement->context;
    struct outlook *outlook = &placement->outlook;
    bool is_quiet = context->now < outlook->quiet_until_ns;

    if (outlook->state == OUTLOOK_EXHAUSTED && outlook->growth_bytes > outlook->stored_bytes / 4) {
        context_blame(context, CAUSE_DIAGNOSIS,
                      "writes are failing, because no lender has room for a whole stretch, though "
                      "they can add %s between them; start a larger lender, or lower --stretch",
                      size_format(outlook->growth_bytes).text);
    } else if (outlook->state == OUTLOOK_EXHAUSTED) {
        context_blame(context, CAUSE_DIAGNOSIS,
                      "writes are failing, because no lender has room; start more lenders, or give "
                      "the client a --disk");
    } else if (outlook->state == OUTLOOK_LOW && before == OUTLOOK_AMPLE && !is_quiet) {
        io_log(context->io, LEVEL_WARNING,
               "room is running low: %s of the reserve is left, and the lenders in reach can add "
               "%s; %s",
               size_format(outlook->spare_bytes).text, size_format(outlook->growth_bytes).text,
               paging_disk_works(placement->paging) ? "the disk will take the rest"
                                                    : "start more lenders");
        outlook->quiet_until_ns = context->now + LOG_INTERVAL;
    }
    if (outlook->state == OUTLOOK_EXHAUSTED)
        io_log(context->io, LEVEL_ERROR, "%s", context->cause.text);
}

uint64_t outlook_run(struct placement *placement)
{
    struct outlook *outlook = &placement->outlook;
    uint64_t now = placement->context->now;
    enum outlook_state before = outlook->state;

    if (placement->paging->stats.roomless_writes != outlook->roomless_writes) {
        outlook->roomless_writes = placement->paging->stats.roomless_writes;
        outlook->roomless_ns = now;
        if (before != OUTLOOK_EXHAUSTED)
            outlook->due_ns = 0;
    }
    if (now < outlook->due_ns &&
        placement->context->dirty_bytes <= outlook->dirty_bytes + outlook->dirty_bytes / 8 + MIB)
        return outlook->due_ns;
    outlook->dirty_bytes = placement->context->dirty_bytes;
    outlook->state = judge_outlook(placement);
    if (outlook->state != before)
        announce(placement, before);
    outlook->due_ns =
        outlook->state != OUTLOOK_AMPLE || outlook->is_doubtful ? now + SECOND : NEVER;
    return outlook->due_ns;
}

struct whole_room outlook_whole_room(const struct placement *placement)
{
    const struct paging *paging = placement->paging;
    struct stretch_set stretches = {0};
    struct whole_room room = {0};

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (!peer->session.elastic)
            stretch_set_merge(&stretches, &peer->stretches);
    }
    for_each_stretch (i, &stretches) {
        const struct stretch *stretch = &paging->stretches[i];
        uint64_t contents_bytes = stretch_contents_bytes(paging, stretch);

        for_each_holder (j, stretch_lenders(stretch)) {
            if (paging_session_of(paging, stretch, j)->elastic)
                continue;
            room.stored_bytes += contents_bytes;
            room.spare_bytes += excess(stretch_bytes(stretch), contents_bytes);
        }
    }
    return room;
}
