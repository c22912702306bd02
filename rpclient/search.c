/*
 * Asking traders for lenders, for as long as some stretch lacks a lease. A round takes the first
 * trader that answers and pages through its adverts. The next round starts with the next trader,
 * since one that has just restarted knows little. A round also asks where missing lenders are.
 */
#include "rpclient/state.h"

#include <errno.h>

#define ANSWER_TIMEOUT (3 * SECOND)
#define PAUSE_MIN      (100 * MILLISECOND)
#define PAUSE_MAX      SECOND

static const struct addr *current_trader(const struct search *search)
{
    return &search->traders.at[search->traders.count ? search->trader % search->traders.count : 0];
}

void search_stop(struct client *client)
{
    if (client->search.conn)
        client->io->close(client->io, client->search.conn);
    client->search.conn = NULL;
}

static void end_round(struct client *client)
{
    struct search *search = &client->search;

    search_stop(client);
    search->running = false;
    search->rounds++;
    search->pause_ns = min_u64(max_u64(2 * search->pause_ns, PAUSE_MIN), PAUSE_MAX);
    search->next_round_ns = client->now + search->pause_ns;
    client_changed(client);
}

static void look_up(struct client *client)
{
    struct search *search = &client->search;
    struct message lookup = {
        .type = MSG_LOOKUP,
        .bytes = client->stock.shortage.smallest_bytes,
        .identity = client->config.identity,
        .exclude = search->seen,
    };

    name_copy(lookup.domain, client->config.domain);
    client->io->send(client->io, search->conn, &lookup);
    search->results = 0;
    search->deadline_ns = client->now + ANSWER_TIMEOUT;
}

void search_opened(struct client *client)
{
    struct search *search = &client->search;
    struct message list = {.type = MSG_LIST};

    locate_list(client, &list.sought);
    search->locating = list.sought.count > 0;
    if (search->locating)
        client->io->send(client->io, search->conn, &list);
    else
        look_up(client);
}

static void listing_ended(struct client *client)
{
    struct search *search = &client->search;

    search->locating = false;
    locate_ended(client);
    if (client->stock.shortage.leases > 0) {
        look_up(client);
        return;
    }
    search->trader++;
    end_round(client);
}

/* The room that is lacking may be held for an earlier run of this client. */
static void reclaim(struct client *client)
{
    if (client->stock.without_room == 0 &&
        placement_room_bytes(client, true) >= client->stock.shortage.bytes)
        return;
    list_for_each (at, &client->peers)
        peer_send(container_of(at, struct peer, link), &(struct message){.type = MSG_RECLAIM});
}

static void trader_failed(struct client *client, const char *why)
{
    struct search *search = &client->search;

    if (!search->answered && !search->rejections)
        client_blame(client, "trader %s: %s", addr_format(current_trader(search)).text, why);
    search_stop(client);
    search->trader++;
    if (++search->failures >= search->traders.count)
        end_round(client);
}

static void lookup_ended(struct client *client)
{
    struct search *search = &client->search;

    if (!search->answered)
        client->cause[0] = '\0';
    search->answered = true;
    /* Room that the last round found, and that did not do, may be in the wrong domains. */
    if (search->pause_ns == 0 && placement_has_enough(client)) {
        end_round(client);
    } else if (search->results == LOOKUP_RESULTS && search->seen.count < LOOKUP_EXCLUDE_MAX) {
        look_up(client);
    } else {
        search->trader++;
        search->fell_short =
            placement_room_bytes(client, true) < client->stock.shortage.first_bytes;
        reclaim(client);
        end_round(client);
    }
}

void search_message(struct client *client, const struct message *message)
{
    struct search *search = &client->search;

    if (message->type == MSG_ADVERT && search->locating) {
        locate_advert(client, message);
    } else if (message->type == MSG_END && search->locating) {
        listing_ended(client);
    } else if (message->type == MSG_ADVERT) {
        search->results++;
        if (search->seen.count < LOOKUP_EXCLUDE_MAX)
            search->seen.at[search->seen.count++] = message->incarnation;
        peer_consider(client, message);
    } else if (message->type == MSG_END) {
        lookup_ended(client);
    } else if (message->type == MSG_REFUSED) {
        trader_failed(client, message->text);
    }
}

void search_closed(struct client *client, int error)
{
    client->search.conn = NULL;
    trader_failed(client, conn_error_text(error));
    if (error == -EKEYREJECTED)
        client->search.rejections++;
}

static void start_round(struct client *client)
{
    struct search *search = &client->search;

    search->located_ns = client->now;
    search->running = true;
    search->failures = search->rejections = 0;
    search->seen.count = 0;
}

/* The traders' names do not resolve. Rounds still end, so that the disk can stand in. */
static uint64_t skip_round(struct client *client)
{
    struct search *search = &client->search;

    if (client->now >= max_u64(search->next_round_ns, client->started_ns + PAUSE_MAX))
        end_round(client);
    return max_u64(search->next_round_ns, client->started_ns + PAUSE_MAX);
}

static uint64_t round_due_at(struct client *client)
{
    struct search *search = &client->search;

    /* Let the last round's candidates have their turn first. */
    if (client->stock.shortage.leases > 0)
        return max_u64(search->next_round_ns, placement_settles_at(client));
    if (client->now >= search->next_round_ns + PAUSE_MAX)
        search->pause_ns = 0;
    return search->traders.count ? client->locate_at_ns : NEVER;
}

uint64_t search_run(struct client *client)
{
    struct search *search = &client->search;

    if (search->conn && client->now >= search->deadline_ns)
        trader_failed(client, conn_error_text(-ETIMEDOUT));
    if (!search->running) {
        if (client->stock.shortage.leases > 0 && search->traders.count == 0)
            return skip_round(client);

        uint64_t start_ns = round_due_at(client);

        if (client->now < start_ns)
            return start_ns;
        start_round(client);
    }
    if (!search->conn) {
        search->conn = client->io->connect(client->io, current_trader(search));
        search->deadline_ns = client->now + ANSWER_TIMEOUT;
    }
    return search->deadline_ns;
}
