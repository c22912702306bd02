#include "rpsrvd/core/lending/publisher.h"

#include "rpsrvd/core/lending/lending.h"

#include <errno.h>

/* A client's leases come in a burst: one advert covers many of them. */
#define CHANGE_INTERVAL (20 * MILLISECOND)
/* Likewise, for clients that arrive together. */
#define NAMING_DELAY (200 * MILLISECOND)

static struct lending *lending_of(struct uplinks *uplinks)
{
    return container_of(uplinks, struct lending, publisher.uplinks);
}

/* Behind a wildcard, the address that reaches the trader is the likeliest to reach clients. */
static void list_addrs(const struct lender_config *config, const struct conn *conn,
                       struct addr_list *list)
{
    struct addr first = conn->local;

    if (!addr_is_wildcard(&config->listen)) {
        addr_list_add(list, &config->listen);
        return;
    }
    first.port = config->listen.port;
    if (first.family == ADDR_V4 || config->listen.family == ADDR_V6)
        addr_list_add(list, &first);
    for (unsigned i = 0; i < config->addrs.count; i++)
        addr_list_add(list, &config->addrs.at[i]);
}

/* Changes when the advert does. What is stored changes with every page, and waits for a refresh. */
static uint64_t advert_digest(const struct lending *lending)
{
    const struct fingerprints *keys = &lending->publisher.keys;
    uint64_t sum = advert_bytes(lending) + 3 * lending->leased_bytes + lending->state;

    for (unsigned i = 0; i < lending->orphans.count; i++)
        sum += lending->orphans.at[i];
    for (uint32_t i = 0; i < keys->count; i++)
        sum += (uint64_t)keys->at[i] << (8 * i);
    return sum;
}

static void advertise(struct uplinks *uplinks, const struct uplink *link)
{
    static const enum member_state states[] = {[LENDING] = MEMBER_LENDING,
                                               [LENDING_PAUSED] = MEMBER_PAUSED,
                                               [LENDING_ENDED] = MEMBER_DRAINING};
    const struct lending *lending = lending_of(uplinks);
    const struct lender_config *config = &lending->context->config;
    struct message advert = {
        .type = MSG_ADVERTISE,
        .incarnation = lending->context->incarnation,
        .flags = domain_flags(config->domain_origin),
        .seat = config->client_seat,
        .state = states[lending->state],
        .release = RPSWAP_VERSION,
        .keys = lending->publisher.keys,
        .bytes = advert_bytes(lending),
        .leased_bytes = lending->leased_bytes,
        .stored_bytes = lending->serving->store.bytes,
        .lifetime_ns = uplinks_lifetime_ns(uplinks),
        .orphans = lending->orphans,
    };

    name_copy(advert.name, config->name);
    name_copy(advert.domain, config->domain);
    list_addrs(config, link->conn, &advert.addrs);
    uplinks->io->send(uplinks->io, link->conn, &advert);
}

static bool is_to_be_named(const struct borrower *borrower)
{
    return borrower->leased_bytes > 0 && borrower->session.remote.conn;
}

static uint64_t clients_digest(const struct lending *lending)
{
    uint64_t sum = 0;

    list_for_each (at, &lending->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        sum += is_to_be_named(borrower) ? borrower->incarnation : 0;
    }
    return sum;
}

static void name_client(const struct uplinks *uplinks, const struct borrower *borrower)
{
    struct message message = {
        .type = MSG_BORROWER,
        .incarnation = borrower->incarnation,
        .identity = borrower->identity,
        .seat = borrower->seat,
        .target = uplinks->incarnation,
        .lifetime_ns = uplinks_lifetime_ns(uplinks),
    };

    name_copy(message.name, borrower->name);
    addr_list_add(&message.addrs, &borrower->addr);
    for (unsigned i = 0; i < uplinks->count; i++)
        if (uplinks->at[i].open)
            uplinks->io->send(uplinks->io, uplinks->at[i].conn, &message);
}

static void name_clients(struct lending *lending)
{
    struct publisher *publisher = &lending->publisher;

    list_for_each (at, &lending->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (is_to_be_named(borrower))
            name_client(&publisher->uplinks, borrower);
    }
    publisher->name_at_ns = lending->context->now + publisher->uplinks.refresh_ns;
}

static void name_clients_soon(struct lending *lending)
{
    struct publisher *publisher = &lending->publisher;

    publisher->name_at_ns = min_u64(publisher->name_at_ns, lending->context->now + NAMING_DELAY);
}

static void log_change(struct uplinks *uplinks, const struct uplink *link, int error)
{
    if (error)
        io_log(uplinks->io, error == -EKEYREJECTED ? LEVEL_ERROR : LEVEL_WARNING,
               "cannot advertise to trader %s: %s", addr_format(&link->addr).text,
               conn_error_text(error));
    else
        io_log(uplinks->io, LEVEL_INFO, "advertising to trader %s", addr_format(&link->addr).text);
}

void publisher_init(struct lending *lending)
{
    static const struct uplink_ops ops = {advertise, log_change, CHANGE_INTERVAL};
    const struct lender_context *context = lending->context;

    lending->publisher.uplinks = (struct uplinks){.ops = &ops,
                                                  .io = context->io,
                                                  .incarnation = context->incarnation,
                                                  .refresh_ns = context->config.poll_ns};
}

void publisher_set_traders(struct lending *lending, const struct trader_list *traders)
{
    uplinks_set_traders(&lending->publisher.uplinks, traders);
}

void publisher_readdress(struct lending *lending)
{
    uplinks_hang_up(&lending->publisher.uplinks, NULL);
}

void publisher_refresh(struct lending *lending)
{
    uplinks_set_refresh(&lending->publisher.uplinks, lending->context->config.poll_ns,
                        lending->context->now);
    name_clients_soon(lending);
}

const struct addr *publisher_trader(const struct lending *lending, unsigned nth)
{
    const struct uplinks *uplinks = &lending->publisher.uplinks;

    for (unsigned i = 0; i < uplinks->count; i++)
        if (uplinks->at[i].open && nth-- == 0)
            return &uplinks->at[i].addr;
    return NULL;
}

void publisher_stop(struct lending *lending)
{
    publisher_set_traders(lending, &(struct trader_list){0});
}

bool publisher_opened(struct lending *lending, const struct conn *conn)
{
    struct uplink *link = uplinks_find(&lending->publisher.uplinks, conn);

    if (!link)
        return false;
    lending->publisher.accepted = true;
    uplink_opened(&lending->publisher.uplinks, link, lending->context->now);
    name_clients_soon(lending);
    return true;
}

bool publisher_message(struct lending *lending, const struct conn *conn,
                       const struct message *message)
{
    const struct uplink *link = uplinks_find(&lending->publisher.uplinks, conn);

    if (link && message->type == MSG_REFUSED)
        io_log(lending->context->io, LEVEL_WARNING, "trader %s refuses the advert: %s",
               addr_format(&link->addr).text, message->text);
    return link != NULL;
}

bool publisher_closed(struct lending *lending, const struct conn *conn, int error)
{
    struct uplink *link = uplinks_find(&lending->publisher.uplinks, conn);

    if (link)
        uplink_closed(&lending->publisher.uplinks, link, error, lending->context->now);
    return link != NULL;
}

/* A client's first lease changes the advert, so the clients need no look until that has. */
static void note_change(struct lending *lending, uint64_t digest)
{
    struct publisher *publisher = &lending->publisher;
    uint64_t clients = clients_digest(lending);

    if (clients != publisher->clients_digest)
        name_clients_soon(lending);
    publisher->clients_digest = clients;
    publisher->uplinks.digest = digest;
}

uint64_t publisher_run(struct lending *lending)
{
    struct publisher *publisher = &lending->publisher;
    uint64_t digest = advert_digest(lending), now = lending->context->now;

    if (digest != publisher->uplinks.digest)
        note_change(lending, digest);
    if (now >= publisher->name_at_ns)
        name_clients(lending);
    return min_u64(publisher->name_at_ns, uplinks_run(&publisher->uplinks, now));
}

bool publisher_rejected(const struct lending *lending)
{
    const struct uplinks *uplinks = &lending->publisher.uplinks;

    if (lending->publisher.accepted)
        return false;
    for (unsigned i = 0; i < uplinks->count; i++)
        if (uplinks->at[i].error != -EKEYREJECTED)
            return false;
    return uplinks->count > 0;
}
