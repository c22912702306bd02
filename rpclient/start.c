/* Deciding when a starting client is ready, and what to say if it never is. */
#include "rpclient/state.h"

#include "proto/units.h"

#include <stdio.h>

/* A start that is merely quick to find room says nothing about waiting. */
#define ANNOUNCE_WAIT_AFTER SECOND

/* Of the lenders that hold room for an earlier run of this client, the last to free it; or NULL. */
static const struct peer *find_withholder(const struct client *client)
{
    const struct peer *last = NULL;

    list_for_each (at, &client->peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->withheld_bytes && (!last || peer->withheld_until_ns > last->withheld_until_ns))
            last = peer;
    }
    return last;
}

static void describe_cure(const struct client *client, char *cure, size_t size)
{
    const struct peer *withholder = find_withholder(client);
    const struct peer *unusable = peer_next_unusable(client, NULL);

    if (withholder && client->now < withholder->withheld_until_ns)
        snprintf(cure, size,
                 "lender %s holds %s for an earlier run of this client, and frees it in %s; wait, "
                 "or raise --start-timeout",
                 withholder->name, size_format(withholder->withheld_bytes).text,
                 time_format(withholder->withheld_until_ns - client->now).text);
    else if (withholder)
        snprintf(cure, size,
                 "lender %s holds %s for an earlier run or a clone of this client, which is still "
                 "connected; stop that one, or start more lenders",
                 withholder->name, size_format(withholder->withheld_bytes).text);
    else if (unusable)
        snprintf(cure, size, "make lender %s reachable, start more lenders, or lower --size",
                 unusable->name);
    else
        snprintf(cure, size, "start more lenders, or lower --size");
}

static void explain_shortage(struct client *client, enum log_level level, const char *lead)
{
    const struct client_config *config = &client->config;
    uint64_t found = excess(config->size_bytes, client->stock.shortage.first_bytes) +
                     placement_room_bytes(client, false);
    char cure[2 * TEXT_BYTES];

    describe_cure(client, cure, sizeof(cure));
    io_log(client->io, level,
           "%s: the device needs %s, and lenders outside this host's domain offer %s%s%s%s; %s",
           lead, size_format(config->size_bytes).text, size_format(found).text,
           *client->cause ? " (" : "", client->cause, *client->cause ? ")" : "", cure);
}

static void give_up(struct client *client)
{
    if (client->search.answered)
        explain_shortage(client, LEVEL_ERROR, "too little room");
    else
        io_log(client->io, LEVEL_ERROR, "no trader can be reached: %s",
               *client->cause ? client->cause : "none has answered; check --traders");
    client_shut_down(client, CLIENT_GAVE_UP);
}

static void become_ready(struct client *client)
{
    char hint[sizeof(client->cause)];

    memcpy(hint, client->cause, sizeof(hint));
    client->cause[0] = '\0';
    if (client->stock.degraded > 0)
        client_blame(client,
                     "no lender in another domain, and in reach, has room for %s of mirrors%s%s%s",
                     size_format(client->stock.shortage.bytes).text, *hint ? " (" : "", hint,
                     *hint ? ")" : "");
    else if (client->stock.shortage.leases > 0)
        io_log(client->io, LEVEL_WARNING,
               "lenders in reach lack %s of room; the disk takes their place%s%s%s",
               size_format(client->stock.shortage.bytes).text, *hint ? " (" : "", hint,
               *hint ? ")" : "");
    client->phase = CLIENT_READY;
    client_changed(client);
}

uint64_t start_run(struct client *client)
{
    const struct search *search = &client->search;
    const struct stock *stock = &client->stock;
    uint64_t give_up_ns = client->started_ns + client->config.start_timeout_ns;
    uint64_t announce_ns = client->started_ns + ANNOUNCE_WAIT_AFTER;
    bool rejected =
        !search->answered && search->rejections > 0 && search->rejections >= search->traders.count;
    bool late = client->now >= give_up_ns;

    /* With a disk there is always room, however long the traders take. */
    for (uint32_t i = 0; late && disk_works(client) && i < client->stretch_count; i++)
        if (!stretch_held(&client->stretches[i]))
            stretch_use_disk(client, &client->stretches[i]);
    if (client->changed)
        return client->now;
    if (!rejected && stock->unplaced == 0 && (stock->undecided == 0 || late)) {
        become_ready(client);
        return NEVER;
    }
    if (rejected || late) {
        give_up(client);
        return NEVER;
    }
    if (client->now < announce_ns)
        return min_u64(announce_ns, give_up_ns);
    if (!client->announced_wait && search->answered && !search->running && !disk_works(client) &&
        placement_room_bytes(client, true) < stock->shortage.first_bytes) {
        explain_shortage(client, LEVEL_WARNING, "waiting for room");
        client->announced_wait = true;
    }
    return give_up_ns;
}
