#include "rpsrvd/state.h"

#include <stdio.h>
#include <stdlib.h>

/* How often the host's memory and the clients' silences are checked. */
#define CHECK_INTERVAL  (200 * MILLISECOND)
#define EXPECT_MORE_FOR (250 * MICROSECOND)

static struct lender *enter(struct core *core, uint64_t now)
{
    struct lender *lender = container_of(core, struct lender, core);

    lender->now = now;
    return lender;
}

void party_attach(struct party *party, struct conn *conn)
{
    party_hang_up(party);
    party->conn = conn;
    if (conn)
        conn->user = party;
}

void party_send(struct party *party, const struct message *message)
{
    if (party->conn && !party->lender->detached)
        party->lender->io->send(party->lender->io, party->conn, message);
}

void party_hang_up(struct party *party)
{
    if (party->conn && !party->lender->detached)
        party->lender->io->close(party->lender->io, party->conn);
    party->conn = NULL;
}

bool party_begin_session(struct party *party)
{
    struct lender *lender = party->lender;

    /* A party keeps its index, so that its old session works until the new one is taken up. */
    for (uint32_t index = party->session ? party->session % SESSIONS_MAX : 1; index < SESSIONS_MAX;
         index++) {
        if (lender->sessions[index] && lender->sessions[index] != party)
            continue;
        /* The random part turns away an old session's datagrams without any cryptography. */
        party->session = (uint32_t)io_random_id(lender->io) / SESSIONS_MAX * SESSIONS_MAX + index;
        lender->sessions[index] = party;
        return true;
    }
    return false;
}

void party_end_session(struct party *party)
{
    party->lender->sessions[party->session % SESSIONS_MAX] = NULL;
    party->session = 0;
}

void party_welcome(struct party *party, struct message welcome)
{
    struct lender *lender = party->lender;

    welcome.type = MSG_WELCOME;
    welcome.incarnation = lender->incarnation;
    welcome.seat = lender->config.seat;
    welcome.session = party->session;
    welcome.bytes = advert_bytes(lender);
    name_copy(welcome.name, lender->config.name);
    name_copy(welcome.domain, lender->config.domain);
    party_send(party, &welcome);
}

void lender_refuse(struct lender *lender, struct conn *conn, const char *why)
{
    struct message refusal = {.type = MSG_REFUSED};

    snprintf(refusal.text, sizeof(refusal.text), "%s", why);
    lender->io->send(lender->io, conn, &refusal);
    lender->io->close(lender->io, conn);
}

bool party_accept(struct party *party, struct responder *responder, struct conn *conn,
                  const struct message *hello)
{
    if (!party_begin_session(party) ||
        responder_open(responder, &party->lender->batch, conn, party->session, hello->session)) {
        lender_refuse(party->lender, conn, "it has too many clients");
        return false;
    }
    party_attach(party, conn);
    return true;
}

/* The caller wants another lender, or an earlier incarnation: say only who this is. */
static void turn_away(struct lender *lender, struct conn *conn)
{
    struct party stranger = {.lender = lender, .conn = conn};

    party_welcome(&stranger, (struct message){0});
    party_hang_up(&stranger);
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct party *party = conn->user;

    enter(core, now);
    if (party && party->ops->opened)
        party->ops->opened(party);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct lender *lender = enter(core, now);
    struct party *party = conn->user;

    if (party) {
        if (party->ops->message)
            party->ops->message(party, message);
        return;
    }
    if (lender->stopped)
        lender_refuse(lender, conn, "it is stopping");
    else if (message->type != MSG_HELLO && message->type != MSG_FEED)
        lender_refuse(lender, conn, "this is a lender's port");
    else if (message->target != lender->incarnation)
        turn_away(lender, conn);
    else if (message->type == MSG_FEED)
        feed_hello(lender, conn, message);
    else
        borrower_hello(lender, conn, message);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct party *party = conn->user;

    enter(core, now);
    if (!party)
        return;
    party->conn = NULL;
    party->ops->closed(party, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    struct lender *lender = enter(core, now);
    struct party *party = lender->sessions[datagram_session(bytes, size) % SESSIONS_MAX];

    if (!party || !party->ops->datagram(party, path, bytes, size))
        lender->stats.rejected_datagrams++;
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    struct lender *lender = enter(core, now);

    if (!lender->stopped)
        publisher_set_traders(lender, traders);
}

static uint64_t run_checks(struct lender *lender)
{
    if (lender->now < lender->check_at_ns)
        return lender->check_at_ns;
    if (lender->now > lender->checked_ns + SECOND)
        expiry_excuse(lender, lender->now - lender->checked_ns);
    expiry_run(lender);
    revoke_run(lender);
    lender->checked_ns = lender->now;
    lender->check_at_ns = lender->now + CHECK_INTERVAL;
    return lender->check_at_ns;
}

void lender_check_memory(struct lender *lender)
{
    lender->check_at_ns = 0;
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct lender *lender = enter(core, now);
    uint64_t deadline = schedule_run(lender);

    deadline = min_u64(deadline, forward_run(lender));
    batch_flush(&lender->batch);
    deadline = min_u64(deadline, run_checks(lender));
    if (lease_empty_some(lender))
        deadline = now;
    deadline = min_u64(deadline, advert_run(lender));
    return min_u64(deadline, publisher_run(lender));
}

/* Faults come in runs. A ping, or a datagram that was turned away, promises nothing. */
static bool on_expects(struct core *core)
{
    const struct lender *lender = container_of(core, struct lender, core);

    return lender->now < lender->schedule.served_at_ns + EXPECT_MORE_FOR;
}

static int open_store(struct lender *lender)
{
    struct lender_config *config = &lender->config;

    lender->meter->measure(lender->meter, &lender->advert.host);
    config->lend_max_bytes = min_u64(config->lend_max_bytes, lender->advert.host.total_bytes);

    int error = store_init(&lender->store, config->lend_max_bytes,
                           lender->advert.host.commit_limit_bytes > 0);

    if (error || !config->lock_memory)
        return error;
    error = arena_lock(&lender->store.arena);
    if (error)
        io_log(lender->io, LEVEL_WARNING,
               "cannot lock memory (%s), so this host may swap the pages that it holds; "
               "grant CAP_IPC_LOCK, or set `ulimit -l unlimited`",
               strerror(-error));
    return 0;
}

struct lender *lender_new(const struct lender_config *config, struct io *io,
                          struct host_meter *meter, uint64_t now)
{
    struct lender *lender = calloc(1, sizeof(*lender));

    if (!lender)
        return NULL;
    lender->core = (struct core){on_opened,  on_message, on_closed, on_datagram,
                                 on_traders, on_run,     on_expects};
    lender->config = *config;
    lender->io = lender->batch.io = io;
    lender->meter = meter;
    lender->now = lender->checked_ns = now;
    lender->incarnation = io_random_id(io);
    list_init(&lender->borrowers);
    list_init(&lender->forwards);
    list_init(&lender->feeds);
    list_init(&lender->schedule.runnable);
    list_init(&lender->emptying);
    assembly_pool_init(&lender->assemblies);
    if (open_store(lender)) {
        free(lender);
        return NULL;
    }
    advert_start(lender);
    return lender;
}

static void free_parties(struct lender *lender)
{
    feeds_free(lender);
    list_for_each (at, &lender->borrowers)
        borrower_free(container_of(at, struct borrower, link));
}

void lender_stop(struct lender *lender)
{
    lender->stopped = true;
    publisher_stop(lender);
    free_parties(lender);
}

void lender_free(struct lender *lender)
{
    if (!lender)
        return;
    lender->detached = true;
    lender->batch.link = NULL;
    free_parties(lender);
    list_for_each (at, &lender->emptying)
        free(container_of(at, struct lease, link));
    store_destroy(&lender->store);
    free(lender);
}

struct core *lender_core(struct lender *lender)
{
    return &lender->core;
}

void lender_set_addrs(struct lender *lender, const struct addr_list *addrs)
{
    lender->config.addrs = *addrs;
    publisher_readdress(lender);
}
