/* Keeps every trader supplied with the advert: on a change, and at each poll as a refresh. */
#include "rpsrvd/state.h"

#include <errno.h>

#define RETRY_MIN (100 * MILLISECOND)
/* A client's leases come in a burst: one advert covers many of them. */
#define CHANGE_INTERVAL (20 * MILLISECOND)
/* An advert survives two missed refreshes. */
#define LIFETIME(poll_ns) (3 * (poll_ns) + 2 * SECOND)

static struct outlet *outlet_of(struct party *party)
{
    return container_of(party, struct outlet, party);
}

/* Behind a wildcard, the address that reaches the trader is the likeliest to reach clients. */
static void list_addrs(const struct outlet *outlet, struct addr_list *list)
{
    const struct lender_config *config = &outlet->party.lender->config;
    struct addr first = outlet->party.conn->local;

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
static uint64_t digest(const struct lender *lender)
{
    uint64_t sum = advert_bytes(lender) + 3 * lender->leased_bytes;

    for (unsigned i = 0; i < lender->orphans.count; i++)
        sum += lender->orphans.at[i];
    return sum;
}

static void advertise(struct outlet *outlet)
{
    struct lender *lender = outlet->party.lender;
    struct message advert = {
        .type = MSG_ADVERTISE,
        .incarnation = lender->incarnation,
        .bytes = advert_bytes(lender),
        .leased_bytes = lender->leased_bytes,
        .lifetime_ns = LIFETIME(lender->config.poll_ns),
        .orphans = lender->orphans,
    };

    name_copy(advert.name, lender->config.name);
    name_copy(advert.domain, lender->config.domain);
    list_addrs(outlet, &advert.addrs);
    party_send(&outlet->party, &advert);
    outlet->sent_digest = digest(lender);
    outlet->sent_ns = lender->now;
}

static void on_opened(struct party *party)
{
    struct outlet *outlet = outlet_of(party);

    io_log(party->lender->io, LEVEL_INFO, "advertising to trader %s",
           addr_format(&outlet->addr).text);
    party->lender->accepted = true;
    outlet->open = true;
    outlet->error = 0;
    advertise(outlet);
}

static void on_message(struct party *party, const struct message *message)
{
    if (message->type == MSG_REFUSED)
        io_log(party->lender->io, LEVEL_WARNING, "trader %s refuses the advert: %s",
               addr_format(&outlet_of(party)->addr).text, message->text);
}

static void on_closed(struct party *party, int error)
{
    struct outlet *outlet = outlet_of(party);
    struct lender *lender = party->lender;
    bool rejected = error == -EKEYREJECTED;

    if (!outlet->error || (rejected && outlet->error != error))
        io_log(lender->io, rejected ? LEVEL_ERROR : LEVEL_WARNING,
               "cannot advertise to trader %s: %s", addr_format(&outlet->addr).text,
               conn_error_text(error));
    /* Only a connection that lasted starts the retries afresh. */
    if (outlet->open && lender->now >= outlet->retry_at_ns + lender->config.poll_ns)
        outlet->retry_interval_ns = 0;
    outlet->open = false;
    outlet->error = error;
    outlet->retry_interval_ns =
        min_u64(max_u64(2 * outlet->retry_interval_ns, RETRY_MIN), lender->config.poll_ns);
    outlet->retry_at_ns = lender->now + outlet->retry_interval_ns;
}

static const struct party_ops outlet_ops = {on_opened, on_message, on_closed, NULL};

static void close_outlet(struct outlet *outlet)
{
    struct lender *lender = outlet->party.lender;

    if (outlet->open)
        party_send(&outlet->party,
                   &(struct message){.type = MSG_WITHDRAW, .incarnation = lender->incarnation});
    party_hang_up(&outlet->party);
    *outlet = (struct outlet){0};
}

static bool is_listed(const struct trader_list *traders, const struct addr *addr)
{
    for (unsigned i = 0; i < traders->count; i++)
        if (addr_equal(&traders->at[i], addr))
            return true;
    return false;
}

static void add_outlet(struct lender *lender, const struct addr *addr)
{
    struct outlet *vacant = NULL;

    for (unsigned i = TRADERS_MAX; i-- > 0;) {
        struct outlet *outlet = &lender->outlets[i];

        if (!outlet->in_use)
            vacant = outlet;
        else if (addr_equal(&outlet->addr, addr))
            return;
    }
    if (vacant)
        *vacant = (struct outlet){
            .party = {.ops = &outlet_ops, .lender = lender}, .addr = *addr, .in_use = true};
}

void publisher_set_traders(struct lender *lender, const struct trader_list *traders)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++)
        if (lender->outlets[i].in_use && !is_listed(traders, &lender->outlets[i].addr))
            close_outlet(&lender->outlets[i]);
    for (unsigned i = 0; i < traders->count; i++)
        add_outlet(lender, &traders->at[i]);
}

void publisher_readdress(struct lender *lender)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        struct outlet *outlet = &lender->outlets[i];

        party_hang_up(&outlet->party);
        outlet->open = false;
        outlet->retry_at_ns = outlet->retry_interval_ns = 0;
    }
}

void publisher_stop(struct lender *lender)
{
    publisher_set_traders(lender, &(struct trader_list){0});
}

static uint64_t due_at(const struct outlet *outlet)
{
    const struct lender *lender = outlet->party.lender;

    if (!outlet->open)
        return outlet->party.conn ? NEVER : outlet->retry_at_ns;
    if (outlet->sent_digest != digest(lender))
        return outlet->sent_ns + CHANGE_INTERVAL;
    return outlet->sent_ns + lender->config.poll_ns;
}

static void serve_outlet(struct outlet *outlet)
{
    struct io *io = outlet->party.lender->io;

    if (outlet->open) {
        advertise(outlet);
        return;
    }
    party_attach(&outlet->party, io->connect(io, &outlet->addr));
    if (!outlet->party.conn)
        on_closed(&outlet->party, -ENOMEM);
}

uint64_t publisher_run(struct lender *lender)
{
    uint64_t deadline = NEVER;

    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        struct outlet *outlet = &lender->outlets[i];

        if (!outlet->in_use)
            continue;
        if (lender->now >= due_at(outlet))
            serve_outlet(outlet);
        deadline = min_u64(deadline, due_at(outlet));
    }
    return deadline;
}

bool lender_rejected(const struct lender *lender)
{
    bool any = false;

    if (lender->accepted)
        return false;
    for (unsigned i = 0; i < TRADERS_MAX; i++) {
        if (lender->outlets[i].in_use && lender->outlets[i].error != -EKEYREJECTED)
            return false;
        any |= lender->outlets[i].in_use;
    }
    return any;
}
