#include "trader/trader.h"

#include <stdlib.h>
#include <string.h>

enum {
    ADVERTS_MAX = 16384,
    FIRST_CAPACITY = 16,
};

struct advert {
    uint64_t incarnation;
    uint64_t bytes, leased_bytes;
    uint64_t heard_at, expires_at;
    unsigned orphan_count; /* beside the figures that every lookup reads */
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    struct addr_list addrs;
    uint64_t orphans[ORPHANS_MAX];
};

/* Every operation is one pass over a flat array, which at this size needs no index. */
struct trader {
    struct core core;
    struct io *io;
    struct advert *adverts;
    size_t count, capacity;
    uint64_t next_expiry; /* no advert expires before this */
    bool warned_full;
    struct members members;
    bool warned_of_members;
    struct fingerprints keys;
};

/* The best answers to a lookup so far, the best first. */
struct ranking {
    const struct advert *at[LOOKUP_RESULTS];
    unsigned count;
    uint64_t salt;
    uint64_t identity; /* the asker's, or 0 */
};

/* Moves the last advert into its place. */
static void advert_remove(struct trader *trader, struct advert *advert, const char *why)
{
    io_log(trader->io, LEVEL_INFO, "lender %s %s", advert->name, why);
    *advert = trader->adverts[--trader->count];
}

static void expire_adverts(struct trader *trader, uint64_t now)
{
    if (now < trader->next_expiry)
        return;
    trader->next_expiry = NEVER;
    for (size_t i = trader->count; i-- > 0;) {
        struct advert *advert = &trader->adverts[i];

        if (advert->expires_at <= now)
            advert_remove(trader, advert, "has gone silent");
        else
            trader->next_expiry = min_u64(trader->next_expiry, advert->expires_at);
    }
}

static struct advert *advert_find(struct trader *trader, uint64_t incarnation)
{
    for (size_t i = 0; i < trader->count; i++)
        if (trader->adverts[i].incarnation == incarnation)
            return &trader->adverts[i];
    return NULL;
}

/* The advert that the same lender left before it restarted. */
static struct advert *advert_find_predecessor(struct trader *trader, const struct advert *fresh)
{
    for (size_t i = 0; i < trader->count; i++) {
        struct advert *old = &trader->adverts[i];

        if (addr_equal(&old->addrs.at[0], &fresh->addrs.at[0]) &&
            strcmp(old->name, fresh->name) == 0 && strcmp(old->domain, fresh->domain) == 0)
            return old;
    }
    return NULL;
}

static bool grow_table(struct trader *trader)
{
    size_t capacity = max_u64(FIRST_CAPACITY, 2 * trader->capacity);
    struct advert *adverts;

    if (capacity > ADVERTS_MAX)
        return false;
    adverts = reallocarray(trader->adverts, capacity, sizeof(*adverts));
    if (!adverts)
        return false;
    trader->adverts = adverts;
    trader->capacity = capacity;
    return true;
}

/* Finds a place for an incarnation that is new here. Returns NULL if there is none. */
static struct advert *advert_admit(struct trader *trader, const struct advert *fresh)
{
    struct advert *old = advert_find_predecessor(trader, fresh);

    if (old) {
        io_log(trader->io, LEVEL_INFO, "lender %s has restarted", fresh->name);
        return old;
    }
    if (trader->count == trader->capacity && !grow_table(trader)) {
        if (!trader->warned_full)
            io_log(trader->io, LEVEL_WARNING, "ignoring lender %s: no room beyond %zu adverts",
                   fresh->name, trader->count);
        trader->warned_full = true;
        return NULL;
    }
    io_log(trader->io, LEVEL_INFO, "lender %s has joined", fresh->name);
    return &trader->adverts[trader->count++];
}

/* A loopback address means the same host only to peers on the trader's own. */
static bool shares_loopback(const struct conn *conn)
{
    return addr_is_loopback(&conn->peer) || addr_same_host(&conn->peer, &conn->local);
}

static struct addr_list addrs_valid_over(const struct addr_list *addrs, const struct conn *conn)
{
    struct addr_list valid = {0};

    for (unsigned i = 0; i < addrs->count; i++) {
        struct addr addr = addrs->at[i];

        if (addr_is_wildcard(&addr)) {
            addr = conn->peer;
            addr.port = addrs->at[i].port;
        }
        if (!addr_is_loopback(&addr) || shares_loopback(conn))
            addr_list_add(&valid, &addr);
    }
    return valid;
}

static void handle_advertise(struct trader *trader, const struct conn *conn,
                             const struct message *message, uint64_t now)
{
    struct advert fresh = {
        .incarnation = message->incarnation,
        .bytes = message->bytes,
        .leased_bytes = message->leased_bytes,
        .heard_at = now,
        .expires_at = now + advert_lifetime_ns(message),
        .orphan_count = (unsigned)min_u64(message->orphans.count, ORPHANS_MAX),
        .addrs = addrs_valid_over(&message->addrs, conn),
    };
    struct advert *place;

    if (message->incarnation == 0)
        return;
    name_copy(fresh.name, message->name);
    name_copy(fresh.domain, message->domain);
    memcpy(fresh.orphans, message->orphans.at, fresh.orphan_count * sizeof(*fresh.orphans));
    place = advert_find(trader, fresh.incarnation);
    if (!place)
        place = advert_admit(trader, &fresh);
    if (!place)
        return;
    *place = fresh;
    trader->next_expiry = min_u64(trader->next_expiry, fresh.expires_at);
}

static void note_member(struct trader *trader, const struct conn *conn,
                        const struct message *message, uint64_t now)
{
    struct message settled = *message;

    settled.addrs = message->type == MSG_REPORT ? (struct addr_list){{conn->peer}, 1}
                                                : addrs_valid_over(&message->addrs, conn);
    if (members_hear(&trader->members, conn, &settled, now) || trader->warned_of_members)
        return;
    io_log(trader->io, LEVEL_WARNING, "leaving %s out of the status: no room beyond %u daemons",
           message->name, trader->members.slot_count);
    trader->warned_of_members = true;
}

static void handle_withdraw(struct trader *trader, const struct message *message)
{
    struct advert *advert = advert_find(trader, message->incarnation);

    if (advert)
        advert_remove(trader, advert, "has left");
    members_withdraw(&trader->members, message->incarnation);
}

static void send_advert(struct trader *trader, struct conn *conn, const struct advert *advert,
                        uint64_t now)
{
    struct message reply = {
        .type = MSG_ADVERT,
        .incarnation = advert->incarnation,
        .bytes = advert->bytes,
        .leased_bytes = advert->leased_bytes,
        .age_ns = excess(now, advert->heard_at),
        .addrs = addrs_valid_over(&advert->addrs, conn),
    };

    name_copy(reply.name, advert->name);
    name_copy(reply.domain, advert->domain);
    trader->io->send(trader->io, conn, &reply);
}

static void send_end(struct trader *trader, struct conn *conn)
{
    trader->io->send(trader->io, conn, &(struct message){.type = MSG_END});
}

/* Shuffles lenders afresh for each lookup, so that clients do not all rush to the same ones. */
static uint64_t lot(const struct ranking *ranking, const struct advert *advert)
{
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t mixed = (advert->incarnation ^ ranking->salt) * golden_ratio;

    return (mixed ^ mixed >> 32) * golden_ratio;
}

/* Whether the lender holds room that a dead incarnation of this client left, and can reclaim. */
static bool holds_orphan(const struct advert *advert, uint64_t identity)
{
    for (unsigned i = 0; identity != 0 && i < advert->orphan_count; i++)
        if (advert->orphans[i] == identity)
            return true;
    return false;
}

static bool outranks(const struct ranking *ranking, const struct advert *advert,
                     const struct advert *rival)
{
    bool reclaimable = holds_orphan(advert, ranking->identity);

    if (reclaimable != holds_orphan(rival, ranking->identity))
        return reclaimable;
    if (advert->bytes != rival->bytes)
        return advert->bytes > rival->bytes;
    return lot(ranking, advert) > lot(ranking, rival);
}

/* The place that `advert` would take, which is LOOKUP_RESULTS if it is not good enough. */
static unsigned ranking_place(const struct ranking *ranking, const struct advert *advert)
{
    unsigned place = ranking->count;

    while (place > 0 && outranks(ranking, advert, ranking->at[place - 1]))
        place--;
    return place;
}

static void ranking_insert(struct ranking *ranking, unsigned place, const struct advert *advert)
{
    if (ranking->count < LOOKUP_RESULTS)
        ranking->count++;
    for (unsigned i = ranking->count - 1; i > place; i--)
        ranking->at[i] = ranking->at[i - 1];
    ranking->at[place] = advert;
}

static bool advert_suits(const struct advert *advert, const struct conn *conn,
                         const struct message *lookup)
{
    if (advert->bytes < max_u64(lookup->bytes, 1) && !holds_orphan(advert, lookup->identity))
        return false;
    if (lookup->domain[0] && strcmp(advert->domain, lookup->domain) == 0)
        return false;
    return !id_list_has(&lookup->exclude, advert->incarnation) &&
           addrs_valid_over(&advert->addrs, conn).count > 0;
}

static void handle_lookup(struct trader *trader, struct conn *conn, const struct message *lookup,
                          uint64_t now)
{
    struct ranking ranking = {.salt = io_random_id(trader->io), .identity = lookup->identity};

    for (size_t i = 0; i < trader->count; i++) {
        const struct advert *advert = &trader->adverts[i];
        unsigned place = ranking_place(&ranking, advert);

        if (place < LOOKUP_RESULTS && advert_suits(advert, conn, lookup))
            ranking_insert(&ranking, place, advert);
    }
    for (unsigned i = 0; i < ranking.count; i++)
        send_advert(trader, conn, ranking.at[i], now);
    send_end(trader, conn);
}

static void handle_list(struct trader *trader, struct conn *conn, const struct id_list *sought,
                        uint64_t now)
{
    for (size_t i = 0; i < trader->count; i++)
        if (sought->count == 0 || id_list_has(sought, trader->adverts[i].incarnation))
            send_advert(trader, conn, &trader->adverts[i], now);
    send_end(trader, conn);
}

struct surveyor {
    struct io *io;
    struct conn *conn;
};

static void send_member(void *user, struct message *entry)
{
    const struct surveyor *surveyor = user;

    entry->addrs = addrs_valid_over(&entry->addrs, surveyor->conn);
    surveyor->io->send(surveyor->io, surveyor->conn, entry);
}

static void handle_survey(struct trader *trader, struct conn *conn, uint32_t cursor, uint64_t now)
{
    struct surveyor surveyor = {trader->io, conn};
    struct message end = {.type = MSG_END, .release = RPSWAP_VERSION, .keys = trader->keys};

    end.cursor = members_survey(&trader->members, cursor, now, send_member, &surveyor);
    trader->io->send(trader->io, conn, &end);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct trader *trader = container_of(core, struct trader, core);

    expire_adverts(trader, now);
    switch (message->type) {
    case MSG_ADVERTISE:
        handle_advertise(trader, conn, message, now);
        note_member(trader, conn, message, now);
        break;
    case MSG_REPORT:
    case MSG_BORROWER:
        note_member(trader, conn, message, now);
        break;
    case MSG_WITHDRAW:
        handle_withdraw(trader, message);
        break;
    case MSG_LOOKUP:
        handle_lookup(trader, conn, message, now);
        break;
    case MSG_LIST:
        if (message->flags & FLAG_SURVEY)
            handle_survey(trader, conn, message->cursor, now);
        else
            handle_list(trader, conn, &message->sought, now);
        break;
    default: /* from a later release */
        break;
    }
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    (void)core, (void)conn, (void)now;
}

/* An advert outlives its connection. */
static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    (void)error;
    members_closed(&container_of(core, struct trader, core)->members, conn, now);
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct trader *trader = container_of(core, struct trader, core);

    expire_adverts(trader, now);
    return trader->next_expiry;
}

struct trader *trader_new(struct io *io)
{
    struct trader *trader = malloc(sizeof(*trader));

    if (!trader)
        return NULL;
    *trader = (struct trader){
        .core = {.opened = on_opened, .message = on_message, .closed = on_closed, .run = on_run},
        .io = io,
        .next_expiry = NEVER,
    };
    return trader;
}

void trader_free(struct trader *trader)
{
    if (!trader)
        return;
    members_destroy(&trader->members);
    free(trader->adverts);
    free(trader);
}

void trader_set_keys(struct trader *trader, struct fingerprints keys)
{
    trader->keys = keys;
}

struct fingerprints trader_keys(const struct trader *trader)
{
    return trader->keys;
}

struct core *trader_core(struct trader *trader)
{
    return &trader->core;
}

size_t trader_advert_count(const struct trader *trader)
{
    return trader->count;
}

const struct members *trader_members(const struct trader *trader)
{
    return &trader->members;
}
