#include "rpclient/core/placement/search.h"

#include "rpclient/core/placement/choose.h"
#include "rpclient/core/placement/connection.h"
#include "rpclient/core/placement/locate.h"
#include "rpclient/core/placement/placement.h"

#include <errno.h>

#define ANSWER_TIMEOUT (3 * SECOND)
#define PAUSE_MIN      (100 * MILLISECOND)
#define PAUSE_MAX      SECOND
#define CENSUS_PAUSE   (3 * SECOND)
#define DOUBT_PAUSE    (2 * SECOND) /* short enough for candidates to stay connected */

static const struct addr *current_trader(const struct search *search)
{
    return &search->traders.at[search->traders.count ? search->trader % search->traders.count : 0];
}

void search_set_traders(struct placement *placement, const struct trader_list *traders)
{
    placement->search.traders = *traders;
    placement->search.next_round_ns = 0;
}

void search_stop(struct placement *placement)
{
    if (placement->search.conn)
        placement->context->io->close(placement->context->io, placement->search.conn);
    placement->search.conn = NULL;
}

static void end_round(struct placement *placement)
{
    struct search *search = &placement->search;

    search_stop(placement);
    search->running = false;
    search->rounds++;
    search->pause_ns = min_u64(max_u64(2 * search->pause_ns, PAUSE_MIN), PAUSE_MAX);
    search->next_round_ns = placement->context->now + search->pause_ns;
    context_changed(placement->context);
}

static void look_up(struct placement *placement)
{
    struct search *search = &placement->search;
    struct message lookup = {
        .type = MSG_LOOKUP,
        .bytes = placement->totals.shortage.leases ? placement->totals.shortage.smallest_bytes : 1,
        .identity = placement->context->config.identity,
        .exclude = search->seen,
    };

    name_copy(lookup.domain, placement->context->config.domain);
    placement->context->io->send(placement->context->io, search->conn, &lookup);
    search->results = 0;
    search->deadline_ns = placement->context->now + ANSWER_TIMEOUT;
}

void search_opened(struct placement *placement)
{
    struct search *search = &placement->search;
    struct message list = {.type = MSG_LIST};

    locate_list(placement, &list.sought);
    search->counting = false;
    search->locating = list.sought.count > 0;
    if (search->locating)
        placement->context->io->send(placement->context->io, search->conn, &list);
    else
        look_up(placement);
}

static void listing_ended(struct placement *placement)
{
    struct search *search = &placement->search;

    search->locating = false;
    locate_ended(placement);
    if (placement->totals.shortage.leases > 0 || placement->outlook.is_doubtful) {
        look_up(placement);
        return;
    }
    search->trader++;
    end_round(placement);
}

/* The room that is lacking may be held for an earlier run of this client. */
static void reclaim(struct placement *placement)
{
    if (placement->totals.without_room == 0 &&
        choose_room_bytes(placement, true) >= placement->totals.shortage.bytes)
        return;
    list_for_each (at, &placement->peers)
        peer_send(container_of(at, struct peer, link), &(struct message){.type = MSG_RECLAIM});
}

static void trader_failed(struct placement *placement, const char *why)
{
    struct search *search = &placement->search;

    if (!search->answered && !search->rejections)
        context_blame(placement->context, CAUSE_SYMPTOM, "trader %s: %s",
                      addr_format(current_trader(search)).text, why);
    search_stop(placement);
    search->trader++;
    if (++search->failures < search->traders.count)
        return;
    search->is_informed = false;
    end_round(placement);
}

static void fall_short(struct placement *placement)
{
    struct search *search = &placement->search;

    search->trader++;
    search->fell_short =
        choose_room_bytes(placement, true) < placement->totals.shortage.first_bytes;
    reclaim(placement);
    end_round(placement);
}

static bool wants_census(struct placement *placement)
{
    return placement->context->phase == CLIENT_STARTING &&
           placement->context->now >= placement->search.census_at_ns &&
           choose_room_bytes(placement, true) < placement->totals.shortage.first_bytes;
}

static void begin_census(struct placement *placement)
{
    struct search *search = &placement->search;

    search->counting = true;
    search->census_so_far = (struct census){.is_taken = true};
    search->census_at_ns = placement->context->now + CENSUS_PAUSE;
    search->deadline_ns = placement->context->now + ANSWER_TIMEOUT;
    placement->context->io->send(placement->context->io, search->conn,
                                 &(struct message){.type = MSG_LIST});
}

static void lookup_ended(struct placement *placement)
{
    struct search *search = &placement->search;

    if (!search->answered)
        placement->context->cause = (struct cause){0};
    search->answered = search->is_informed = true;
    /* Room that the last round found, and that did not do, may be in the wrong domains. */
    if (search->pause_ns == 0 && choose_has_enough(placement)) {
        end_round(placement);
    } else if (search->results == LOOKUP_RESULTS && search->seen.count < LOOKUP_EXCLUDE_MAX) {
        look_up(placement);
    } else if (wants_census(placement)) {
        begin_census(placement);
    } else {
        fall_short(placement);
    }
}

void search_message(struct placement *placement, const struct message *message)
{
    struct search *search = &placement->search;

    if (message->type == MSG_ADVERT && search->counting) {
        census_add(&search->census_so_far, message, placement->context->config.domain,
                   placement->totals.shortage.smallest_bytes);
    } else if (message->type == MSG_END && search->counting) {
        search->census = search->census_so_far;
        fall_short(placement);
    } else if (message->type == MSG_ADVERT && search->locating) {
        locate_advert(placement, message);
    } else if (message->type == MSG_END && search->locating) {
        listing_ended(placement);
    } else if (message->type == MSG_ADVERT) {
        search->results++;
        if (search->seen.count < LOOKUP_EXCLUDE_MAX)
            search->seen.at[search->seen.count++] = message->incarnation;
        connection_consider(placement, message);
    } else if (message->type == MSG_END) {
        lookup_ended(placement);
    } else if (message->type == MSG_REFUSED) {
        trader_failed(placement, message->text);
    }
}

void search_closed(struct placement *placement, int error)
{
    placement->search.conn = NULL;
    trader_failed(placement, conn_error_text(error));
    if (error == -EKEYREJECTED)
        placement->search.rejections++;
}

static void start_round(struct placement *placement)
{
    struct search *search = &placement->search;

    search->located_ns = placement->context->now;
    search->running = true;
    search->failures = search->rejections = 0;
    search->seen.count = 0;
}

/* The traders' names do not resolve. Rounds still end, so that the disk can stand in. */
static uint64_t skip_round(struct placement *placement)
{
    struct search *search = &placement->search;

    if (placement->context->now >=
        max_u64(search->next_round_ns, placement->context->started_ns + PAUSE_MAX))
        end_round(placement);
    return max_u64(search->next_round_ns, placement->context->started_ns + PAUSE_MAX);
}

static uint64_t round_due_at(struct placement *placement)
{
    struct search *search = &placement->search;

    /* Let the last round's candidates have their turn first. */
    if (placement->totals.shortage.leases > 0)
        return max_u64(search->next_round_ns, choose_settles_at(placement));
    if (placement->context->now >= search->next_round_ns + PAUSE_MAX)
        search->pause_ns = 0;
    if (search->traders.count == 0)
        return NEVER;
    if (!placement->outlook.is_doubtful)
        return search->locate_at_ns;
    return search->rounds - placement->outlook.doubt_round < 2
               ? max_u64(search->next_round_ns, choose_settles_at(placement))
               : min_u64(search->locate_at_ns, search->located_ns + DOUBT_PAUSE);
}

uint64_t search_run(struct placement *placement)
{
    struct search *search = &placement->search;

    if (search->conn && placement->context->now >= search->deadline_ns)
        trader_failed(placement, conn_error_text(-ETIMEDOUT));
    if (!search->running) {
        if (placement->totals.shortage.leases > 0 && search->traders.count == 0)
            return skip_round(placement);

        uint64_t start_ns = round_due_at(placement);

        if (placement->context->now < start_ns)
            return start_ns;
        start_round(placement);
    }
    if (!search->conn) {
        search->conn =
            placement->context->io->connect(placement->context->io, current_trader(search));
        search->deadline_ns = placement->context->now + ANSWER_TIMEOUT;
    }
    return search->deadline_ns;
}
