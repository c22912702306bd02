#include "rpsrvd/core/lender.h"

#include "rpsrvd/core/lending/control.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/serving/feed.h"

#include <errno.h>
#include <stdlib.h>

struct lender {
    struct core core;
    struct lender_context context;
    bool stopped;
    uint64_t host_bytes; /* its RAM, at the start */
    struct lending lending;
    struct serving serving;
};

static struct lender *enter(struct core *core, uint64_t now)
{
    struct lender *lender = container_of(core, struct lender, core);

    lender->context.now = now;
    return lender;
}

static struct lending *enter_lending(struct lender *lender, uint64_t now)
{
    return &enter(&lender->core, now)->lending;
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct remote *remote = conn->user;

    if (!publisher_opened(&enter(core, now)->lending, conn) && remote && remote->ops->opened)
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
    if (publisher_message(&lender->lending, conn, message))
        return;
    if (lender->stopped)
        remote_refuse(&lender->serving, conn, "it is stopping");
    else if (message->type != MSG_HELLO && message->type != MSG_FEED)
        remote_refuse(&lender->serving, conn, "this is a lender's port");
    else if (message->target != lender->context.incarnation)
        remote_turn_away(&lender->serving, conn, advert_bytes(&lender->lending));
    else if (message->type == MSG_FEED)
        feed_hello(&lender->serving, conn, message, advert_bytes(&lender->lending));
    else
        control_hello(&lender->lending, conn, message);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct remote *remote = conn->user;

    if (publisher_closed(&enter(core, now)->lending, conn, error) || !remote)
        return;
    remote->conn = NULL;
    remote->ops->closed(remote, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    serving_receive(&enter(core, now)->serving, path, bytes, size);
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    struct lender *lender = enter(core, now);

    if (!lender->stopped)
        publisher_set_traders(&lender->lending, traders);
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct lender *lender = enter(core, now);
    uint64_t deadline = serving_run(&lender->serving);

    deadline = min_u64(deadline, lending_check(&lender->lending));
    if (serving_sweep(&lender->serving))
        deadline = now;
    return min_u64(deadline, lending_advertise(&lender->lending));
}

static bool on_expects(struct core *core)
{
    return serving_expects(&container_of(core, struct lender, core)->serving);
}

struct lender *lender_new(const struct lender_config *config, struct io *io,
                          struct host_meter *meter, uint64_t now)
{
    struct lender *lender = calloc(1, sizeof(*lender));
    struct host_figures host = {0};

    if (!lender)
        return NULL;
    lender->core = (struct core){on_opened,  on_message, on_closed, on_datagram,
                                 on_traders, on_run,     on_expects};
    lender->context = (struct lender_context){
        .config = *config, .io = io, .meter = meter, .now = now, .incarnation = io_random_id(io)};
    meter->measure(meter, &host);
    lender->host_bytes = host.total_bytes;
    lender->context.config.lend_max_bytes = min_u64(config->lend_max_bytes, host.total_bytes);
    if (serving_init(&lender->serving, &lender->context, &lending_events, &host)) {
        free(lender);
        return NULL;
    }
    lending_init(&lender->lending, &lender->serving, &host);
    publisher_init(&lender->lending);
    return lender;
}

void lender_stop(struct lender *lender)
{
    lender->stopped = true;
    publisher_stop(&lender->lending);
    serving_stop(&lender->serving);
    lending_stop(&lender->lending);
}

void lender_free(struct lender *lender)
{
    if (!lender)
        return;
    lender->context.detached = true;
    serving_stop(&lender->serving);
    lending_stop(&lender->lending);
    serving_destroy(&lender->serving);
    free(lender);
}

struct core *lender_core(struct lender *lender)
{
    return &lender->core;
}

struct lender_context *lender_context(const struct lender *lender)
{
    return lender->lending.context;
}

struct serving *lender_serving(const struct lender *lender)
{
    return lender->lending.serving;
}

struct lending *lender_lending(const struct lender *lender)
{
    return (struct lending *)&lender->lending;
}

void lender_set_addrs(struct lender *lender, const struct addr_list *addrs)
{
    lender->context.config.addrs = *addrs;
    lender_redial_traders(lender);
}

void lender_redial_traders(struct lender *lender)
{
    publisher_readdress(&lender->lending);
}

void lender_set_keys(struct lender *lender, struct fingerprints keys)
{
    lender->lending.publisher.keys = keys;
    list_for_each (at, &lender->lending.borrowers) {
        struct page_session *session = &container_of(at, struct borrower, link)->session;

        if (!fingerprint_bit(&keys, session->remote.fingerprint))
            page_session_close(session);
    }
}

int lender_reconfigure(struct lender *lender, const struct lender_config *config, uint64_t now)
{
    struct lending *lending = enter_lending(lender, now);
    struct lender_config *running = &lender->context.config;
    uint64_t wanted_bytes = min_u64(config->lend_max_bytes, lender->host_bytes);
    uint64_t lend_max_bytes = min_u64(wanted_bytes, lender->serving.capacity_bytes);
    bool changes_advert = lend_max_bytes != running->lend_max_bytes ||
                          config->max_percent != running->max_percent ||
                          config->poll_ns != running->poll_ns;

    running->lend_max_bytes = lend_max_bytes;
    running->max_percent = config->max_percent;
    running->poll_ns = config->poll_ns;
    running->lease_timeout_ns = config->lease_timeout_ns;
    if (changes_advert) {
        advert_start(lending);
        publisher_refresh(lending);
    }
    lending_check_soon(lending);
    return lend_max_bytes == wanted_bytes ? 0 : -ENOSPC;
}

void lender_start_paused(struct lender *lender)
{
    lender->lending.state = LENDING_PAUSED;
}

bool lender_is_paused(const struct lender *lender)
{
    return lender->lending.state == LENDING_PAUSED;
}

void lender_check_memory(struct lender *lender)
{
    lending_check_soon(&lender->lending);
}

int lender_forecast(struct lender *lender, const struct revoke_order *order, uint64_t now)
{
    return forecast_start(enter_lending(lender, now), order);
}

int lender_revoke(struct lender *lender, const struct revoke_order *order, uint64_t now)
{
    int handle = order_open(enter_lending(lender, now), order);

    lending_work(&lender->lending);
    return handle;
}

void lender_revoke_progress(const struct lender *lender, int handle,
                            struct revoke_progress *progress)
{
    order_progress(&lender->lending, handle, progress);
}

void lender_revoke_drop(struct lender *lender, int handle, uint64_t now)
{
    order_drop(enter_lending(lender, now), handle);
    lending_work(&lender->lending);
}

void lender_revoke_end(struct lender *lender, int handle, uint64_t now)
{
    order_end(enter_lending(lender, now), handle);
    lending_work(&lender->lending);
}

int lender_resume(struct lender *lender, uint64_t now)
{
    return lending_resume(enter_lending(lender, now));
}

void lender_drain(struct lender *lender, uint64_t now)
{
    lending_drain(enter_lending(lender, now));
}

bool lender_drained(const struct lender *lender)
{
    return lender->lending.state == LENDING_ENDED && lender->lending.leased_bytes == 0;
}

bool lender_rejected(const struct lender *lender)
{
    return publisher_rejected(&lender->lending);
}
