#include "rpclient/core/placement/start.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/placement.h"

#include "base/units.h"

#include <stdio.h>

/* A start that is merely quick to find room says nothing about waiting. */
#define ANNOUNCE_WAIT_AFTER SECOND

/* Of the lenders that hold room for an earlier run of this client, the last to free it; or NULL. */
static const struct peer *find_withholder(const struct placement *placement)
{
    const struct peer *last = NULL;

    list_for_each (at, &placement->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->withheld_bytes && (!last || peer->withheld_until_ns > last->withheld_until_ns))
            last = peer;
    }
    return last;
}

/* Whether only the reserve has to be found. Lenders of the first release take whole stretches. */
static bool seeks_reserve(const struct placement *placement)
{
    list_for_each (at, &placement->peers)
        if (container_of(at, struct peer, link)->session.elastic)
            return true;
    return placement->context->config.reserve_bytes && list_empty(&placement->peers);
}

static void describe_cure(const struct placement *placement, char *cure, size_t size)
{
    const char *option = seeks_reserve(placement) ? "--reserve" : "--size";
    const struct peer *withholder = find_withholder(placement);
    const struct peer *unusable = peer_next_unusable(placement, NULL);

    if (withholder && placement->context->now < withholder->withheld_until_ns)
        snprintf(cure, size,
                 "lender %s holds %s for an earlier run of this client, and frees it in %s; wait, "
                 "or raise --start-timeout",
                 withholder->session.name, size_format(withholder->withheld_bytes).text,
                 time_format(withholder->withheld_until_ns - placement->context->now).text);
    else if (withholder)
        snprintf(
            cure, size,
            "lender %s holds %s for a clone or an earlier run of this client, which seems to be "
            "still connected. If that one is dead, the room is free within 20 s; if not, stop it "
            "or start more lenders",
            withholder->session.name, size_format(withholder->withheld_bytes).text);
    else if (unusable)
        snprintf(cure, size, "make lender %s reachable, start more lenders, or lower %s",
                 unusable->session.name, option);
    else
        snprintf(cure, size, "start more lenders, or lower %s", option);
}

static void explain_shortage(struct placement *placement, enum log_level level, const char *lead)
{
    const struct client_config *config = &placement->context->config;
    uint64_t found = excess(config->size_bytes, placement->totals.shortage.first_bytes) +
                     choose_room_bytes(placement, false);
    char cure[2 * TEXT_BYTES], left_out[TEXT_BYTES + NAME_BYTES];

    census_describe(&placement->search.census, left_out, sizeof(left_out));
    describe_cure(placement, cure, sizeof(cure));
    if (seeks_reserve(placement))
        found = config_reserve_for(config, found);
    io_log(placement->context->io, level,
           "%s: the %s needs %s, and lenders outside this host's domain offer %s%s%s%s; %s%s", lead,
           seeks_reserve(placement) ? "reserve" : "device",
           size_format(seeks_reserve(placement) ? config->reserve_bytes : config->size_bytes).text,
           size_format(found).text, *placement->context->cause.text ? " (" : "",
           placement->context->cause.text, *placement->context->cause.text ? ")" : "", left_out,
           cure);
}

static const char *why_no_trader(const struct placement *placement)
{
    const char *cause = placement->context->cause.text;

    return *cause ? cause : "none has answered; check --traders";
}

static void announce_wait_for_trader(struct placement *placement)
{
    io_log(placement->context->io, LEVEL_WARNING, "waiting up to %s for a trader: %s",
           time_format(placement->context->config.start_timeout_ns).text, why_no_trader(placement));
    placement->announced_trader_wait = true;
}

static void give_up(struct placement *placement)
{
    if (placement->search.answered)
        explain_shortage(placement, LEVEL_ERROR, "too little room");
    else
        io_log(placement->context->io, LEVEL_ERROR, "no trader can be reached: %s",
               why_no_trader(placement));
    placement->context->phase = CLIENT_GAVE_UP;
}

static void become_ready(struct placement *placement)
{
    char hint[sizeof(placement->context->cause.text)];

    memcpy(hint, placement->context->cause.text, sizeof(hint));
    placement->context->cause = (struct cause){0};
    if (placement->totals.degraded > 0)
        context_blame(placement->context, CAUSE_DIAGNOSIS,
                      "no lender in another domain, and in reach, has room for %s of mirrors%s%s%s",
                      size_format(placement->totals.shortage.cost_bytes).text, *hint ? " (" : "",
                      hint, *hint ? ")" : "");
    else if (placement->totals.shortage.leases > 0)
        io_log(placement->context->io, LEVEL_WARNING,
               "lenders in reach lack %s of room; the disk takes their place%s%s%s",
               size_format(placement->totals.shortage.cost_bytes).text, *hint ? " (" : "", hint,
               *hint ? ")" : "");
    placement->context->phase = CLIENT_READY;
    context_changed(placement->context);
}

/* With a disk there is always room, however long the traders take. */
static void fall_back_on_disk(struct placement *placement)
{
    for_each_stretch (i, &placement->agenda.untidy)
        if (!stretch_held(placement->plans[i].stretch))
            stretch_attach_disk(placement->paging, placement->plans[i].stretch);
}

uint64_t start_run(struct placement *placement)
{
    const struct search *search = &placement->search;
    const struct totals *totals = &placement->totals;
    uint64_t give_up_ns =
        placement->context->started_ns + placement->context->config.start_timeout_ns;
    uint64_t announce_ns = placement->context->started_ns + ANNOUNCE_WAIT_AFTER;
    bool rejected =
        !search->answered && search->rejections > 0 && search->rejections >= search->traders.count;
    bool late = placement->context->now >= give_up_ns;

    if (late && totals->unplaced > 0 && placement->planner.stage == STAGE_IDLE &&
        paging_disk_works(placement->paging))
        fall_back_on_disk(placement);
    if (!placement_is_current(placement))
        return placement->context->now;
    if (!rejected && totals->unplaced == 0 && (totals->undecided == 0 || late)) {
        become_ready(placement);
        return NEVER;
    }
    if (rejected || late) {
        give_up(placement);
        return NEVER;
    }
    if (!placement->announced_trader_wait && !search->answered && give_up_ns > announce_ns &&
        (search->rounds > 0 || placement->context->now >= announce_ns))
        announce_wait_for_trader(placement);
    if (placement->context->now < announce_ns)
        return min_u64(announce_ns, give_up_ns);
    if (!placement->announced_wait && search->answered && !search->running &&
        !paging_disk_works(placement->paging) &&
        choose_room_bytes(placement, true) < totals->shortage.first_bytes) {
        explain_shortage(placement, LEVEL_WARNING, "waiting for room");
        placement->announced_wait = true;
    }
    return give_up_ns;
}
