#include "rpsrvd/core/state.h"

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

void remote_attach(struct remote *remote, struct conn *conn)
{
    remote_hang_up(remote);
    remote->conn = conn;
    if (conn)
        conn->user = remote;
}

void remote_send(struct remote *remote, const struct message *message)
{
    if (remote->conn && !remote->lender->detached)
        remote->lender->io->send(remote->lender->io, remote->conn, message);
}

void remote_hang_up(struct remote *remote)
{
    if (remote->conn && !remote->lender->detached)
        remote->lender->io->close(remote->lender->io, remote->conn);
    remote->conn = NULL;
}

bool remote_begin_session(struct remote *remote)
{
    struct lender *lender = remote->lender;

    /* A remote keeps its index, so that its old session works until the new one is taken up. */
    for (uint32_t index = remote->session ? remote->session % SESSIONS_MAX : 1;
         index < SESSIONS_MAX; index++) {
        if (lender->sessions[index] && lender->sessions[index] != remote)
            continue;
        /* The random part turns away an old session's datagrams without any cryptography. */
        remote->session = (uint32_t)io_random_id(lender->io) / SESSIONS_MAX * SESSIONS_MAX + index;
        lender->sessions[index] = remote;
        return true;
    }
    return false;
}

void remote_end_session(struct remote *remote)
{
    remote->lender->sessions[remote->session % SESSIONS_MAX] = NULL;
    remote->session = 0;
}

void remote_welcome(struct remote *remote, struct message welcome)
{
    struct lender *lender = remote->lender;

    welcome.type = MSG_WELCOME;
    welcome.incarnation = lender->incarnation;
    welcome.seat = lender->config.seat;
    welcome.session = remote->session;
    welcome.bytes = advert_bytes(lender);
    name_copy(welcome.name, lender->config.name);
    name_copy(welcome.domain, lender->config.domain);
    remote_send(remote, &welcome);
}

void lender_refuse(struct lender *lender, struct conn *conn, const char *why)
{
    struct message refusal = {.type = MSG_REFUSED};

    snprintf(refusal.text, sizeof(refusal.text), "%s", why);
    lender->io->send(lender->io, conn, &refusal);
    lender->io->close(lender->io, conn);
}

bool remote_accept(struct remote *remote, struct responder *responder, struct conn *conn,
                   const struct message *hello)
{
    if (!remote_begin_session(remote) ||
        responder_open(responder, &remote->lender->batch, conn, remote->session, hello->session)) {
        lender_refuse(remote->lender, conn, "it has too many clients");
        return false;
    }
    remote_attach(remote, conn);
    return true;
}

/* The caller wants another lender, or an earlier incarnation: say only who this is. */
static void turn_away(struct lender *lender, struct conn *conn)
{
    struct remote stranger = {.lender = lender, .conn = conn};

    remote_welcome(&stranger, (struct message){0});
    remote_hang_up(&stranger);
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct remote *remote = conn->user;

    enter(core, now);
    if (remote && remote->ops->opened)
        remote->ops->opened(remote);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct lender *lender = enter(core, now);
    struct remote *remote = conn->user;

    if (remote) {
        if (remote->ops->message)
            remote->ops->message(remote, message);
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
    struct remote *remote = conn->user;

    enter(core, now);
    if (!remote)
        return;
    remote->conn = NULL;
    remote->ops->closed(remote, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    struct lender *lender = enter(core, now);
    struct remote *remote = lender->sessions[datagram_session(bytes, size) % SESSIONS_MAX];

    if (!remote || !remote->ops->datagram(remote, path, bytes, size))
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

static void free_remotes(struct lender *lender)
{
    feeds_free(lender);
    list_for_each (at, &lender->borrowers)
        borrower_free(container_of(at, struct borrower, link));
}

void lender_stop(struct lender *lender)
{
    lender->stopped = true;
    publisher_stop(lender);
    free_remotes(lender);
}

void lender_free(struct lender *lender)
{
    if (!lender)
        return;
    lender->detached = true;
    lender->batch.link = NULL;
    free_remotes(lender);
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
