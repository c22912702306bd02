#include "rpsrvd/core/lending/publisher.h"

#include "rpsrvd/core/lending/lending.h"

#include <errno.h>

#define RETRY_MIN (100 * MILLISECOND)
/* A client's leases come in a burst: one advert covers many of them. */
#define CHANGE_INTERVAL (20 * MILLISECOND)
/* An advert survives two missed refreshes. */
#define LIFETIME(poll_ns) (3 * (poll_ns) + 2 * SECOND)

static struct trader_link *link_of(struct remote *remote)
{
    return container_of(remote, struct trader_link, remote);
}

/* Behind a wildcard, the address that reaches the trader is the likeliest to reach clients. */
static void list_addrs(const struct trader_link *link, struct addr_list *list)
{
    const struct lender_config *config = &link->lending->context->config;
    struct addr first = link->remote.conn->local;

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

/* Changes when the advert does. */
static uint64_t digest(const struct lending *lending)
{
    uint64_t sum = advert_bytes(lending) + 3 * lending->leased_bytes;

    for (unsigned i = 0; i < lending->orphans.count; i++)
        sum += lending->orphans.at[i];
    return sum;
}

static void advertise(struct trader_link *link)
{
    struct lending *lending = link->lending;
    struct message advert = {
        .type = MSG_ADVERTISE,
        .incarnation = lending->context->incarnation,
        .bytes = advert_bytes(lending),
        .leased_bytes = lending->leased_bytes,
        .lifetime_ns = LIFETIME(lending->context->config.poll_ns),
        .orphans = lending->orphans,
    };

    name_copy(advert.name, lending->context->config.name);
    name_copy(advert.domain, lending->context->config.domain);
    list_addrs(link, &advert.addrs);
    remote_send(&link->remote, &advert);
    link->sent_digest = digest(lending);
    link->sent_ns = lending->context->now;
}

static void on_opened(struct remote *remote)
{
    struct trader_link *link = link_of(remote);

    io_log(link->lending->context->io, LEVEL_INFO, "advertising to trader %s",
           addr_format(&link->addr).text);
    link->lending->publisher.accepted = true;
    link->open = true;
    link->error = 0;
    advertise(link);
}

static void on_message(struct remote *remote, const struct message *message)
{
    if (message->type == MSG_REFUSED)
        io_log(link_of(remote)->lending->context->io, LEVEL_WARNING,
               "trader %s refuses the advert: %s", addr_format(&link_of(remote)->addr).text,
               message->text);
}

static void on_closed(struct remote *remote, int error)
{
    struct trader_link *link = link_of(remote);
    struct lending *lending = link->lending;
    bool rejected = error == -EKEYREJECTED;

    if (!link->error || (rejected && link->error != error))
        io_log(lending->context->io, rejected ? LEVEL_ERROR : LEVEL_WARNING,
               "cannot advertise to trader %s: %s", addr_format(&link->addr).text,
               conn_error_text(error));
    /* Only a connection that lasted starts the retries afresh. */
    if (link->open && lending->context->now >= link->retry_at_ns + lending->context->config.poll_ns)
        link->retry_interval_ns = 0;
    link->open = false;
    link->error = error;
    link->retry_interval_ns =
        min_u64(max_u64(2 * link->retry_interval_ns, RETRY_MIN), lending->context->config.poll_ns);
    link->retry_at_ns = lending->context->now + link->retry_interval_ns;
}

static const struct remote_ops link_ops = {on_opened, on_message, on_closed, NULL};

static void close_link(struct trader_link *link)
{
    struct lending *lending = link->lending;

    if (link->open)
        remote_send(&link->remote, &(struct message){.type = MSG_WITHDRAW,
                                                     .incarnation = lending->context->incarnation});
    remote_hang_up(&link->remote);
    *link = (struct trader_link){0};
}

static bool is_listed(const struct trader_list *traders, const struct addr *addr)
{
    for (unsigned i = 0; i < traders->count; i++)
        if (addr_equal(&traders->at[i], addr))
            return true;
    return false;
}

static void add_link(struct lending *lending, const struct addr *addr)
{
    struct trader_link *vacant = NULL;

    for (unsigned i = TRADERS_MAX; i-- > 0;) {
        struct trader_link *link = &lending->publisher.links[i];

        if (!link->in_use)
            vacant = link;
        else if (addr_equal(&link->addr, addr))
            return;
    }
    if (vacant)
        *vacant = (struct trader_link){.remote = {.ops = &link_ops, .serving = lending->serving},
                                       .lending = lending,
                                       .addr = *addr,
                                       .in_use = true};
}

void publisher_set_traders(struct lending *lending, const struct trader_list *traders)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++)
        if (lending->publisher.links[i].in_use &&
            !is_listed(traders, &lending->publisher.links[i].addr))
            close_link(&lending->publisher.links[i]);
    for (unsigned i = 0; i < traders->count; i++)
        add_link(lending, &traders->at[i]);
}

void publisher_readdress(struct lending *lending)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        struct trader_link *link = &lending->publisher.links[i];

        remote_hang_up(&link->remote);
        link->open = false;
        link->retry_at_ns = link->retry_interval_ns = 0;
    }
}

void publisher_refresh(struct lending *lending)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++)
        if (lending->publisher.links[i].open)
            advertise(&lending->publisher.links[i]);
}

const struct addr *publisher_any_trader(const struct lending *lending)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++)
        if (lending->publisher.links[i].open)
            return &lending->publisher.links[i].addr;
    return NULL;
}

void publisher_stop(struct lending *lending)
{
    publisher_set_traders(lending, &(struct trader_list){0});
}

static uint64_t due_at(const struct trader_link *link)
{
    const struct lending *lending = link->lending;

    if (!link->open)
        return link->remote.conn ? NEVER : link->retry_at_ns;
    if (link->sent_digest != digest(lending))
        return link->sent_ns + CHANGE_INTERVAL;
    return link->sent_ns + lending->context->config.poll_ns;
}

static void serve_link(struct trader_link *link)
{
    struct io *io = link->lending->context->io;

    if (link->open) {
        advertise(link);
        return;
    }
    remote_attach(&link->remote, io->connect(io, &link->addr));
    if (!link->remote.conn)
        on_closed(&link->remote, -ENOMEM);
}

uint64_t publisher_run(struct lending *lending)
{
    uint64_t deadline = NEVER;

    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        struct trader_link *link = &lending->publisher.links[i];

        if (!link->in_use)
            continue;
        if (lending->context->now >= due_at(link))
            serve_link(link);
        deadline = min_u64(deadline, due_at(link));
    }
    return deadline;
}

bool publisher_rejected(const struct lending *lending)
{
    bool any = false;

    if (lending->publisher.accepted)
        return false;
    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        if (lending->publisher.links[i].in_use &&
            lending->publisher.links[i].error != -EKEYREJECTED)
            return false;
        any |= lending->publisher.links[i].in_use;
    }
    return any;
}
