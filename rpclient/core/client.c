#include "rpclient/core/client.h"

#include "rpclient/core/placement/placement.h"

#include <errno.h>
#include <stdlib.h>

struct client {
    struct core core;
    struct context context;
    struct cache *cache;
    enum client_health logged_health;
    struct cause cause_of_loss; /* the cause when health became `failed` */
    struct placement placement;
    struct paging paging;
};

static struct client *enter(struct core *core, uint64_t now)
{
    struct client *client = container_of(core, struct client, core);

    context_enter(&client->context, now);
    return client;
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    placement_opened(&enter(core, now)->placement, conn);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    placement_message(&enter(core, now)->placement, conn, message);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    placement_closed(&enter(core, now)->placement, conn, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    (void)path;
    paging_receive(&enter(core, now)->paging, bytes, size);
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    search_set_traders(&enter(core, now)->placement, traders);
}

static void shut_down(struct client *client)
{
    cache_stop(client->cache);
    placement_stop(&client->placement);
    paging_stop(&client->paging);
}

static void log_health(struct client *client)
{
    const struct context *context = &client->context;
    enum client_health health = client_health(client);

    if (health == client->logged_health)
        return;
    client->logged_health = health;
    client->cause_of_loss = context->cause;
    if (health == HEALTH_HEALTHY)
        io_log(context->io, LEVEL_INFO, "health is now healthy: every copy is in place");
    else
        io_log(context->io, health == HEALTH_FAILED ? LEVEL_ERROR : LEVEL_WARNING,
               "health is now %s: %s", client_health_name(health), context->cause.text);
}

static uint64_t run_placement(struct client *client)
{
    const struct context *context = &client->context;
    uint64_t deadline = placement_run(&client->placement);

    if (context->phase == CLIENT_GAVE_UP)
        shut_down(client);
    /* After a change, the totals are out of date until the next plan. */
    if (context->phase == CLIENT_READY && !context->changed)
        log_health(client);
    return deadline;
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct client *client = enter(core, now);
    struct context *context = &client->context;
    uint64_t deadline = context->phase <= CLIENT_READY ? run_placement(client) : NEVER;

    deadline = min_u64(deadline, cache_run(client->cache, context->now));
    deadline = min_u64(deadline, paging_run(&client->paging));
    if ((context->changed && context->phase <= CLIENT_READY) || cache_has_work(client->cache) ||
        paging_has_work(&client->paging))
        deadline = context->now;
    return context_leave(context, deadline);
}

static bool on_expects(struct core *core)
{
    return !list_empty(&container_of(core, struct client, core)->paging.ops.active);
}

struct client *client_new(const struct client_config *config, struct io *io, uint64_t now)
{
    struct client *client = calloc(1, sizeof(*client));

    if (!client)
        return NULL;
    client->core = (struct core){on_opened,  on_message, on_closed, on_datagram,
                                 on_traders, on_run,     on_expects};
    client->context =
        (struct context){.config = *config, .io = io, .now = now, .started_ns = now, .due_ns = now};

    uint64_t incarnation = io_random_id(io);

    if (paging_init(&client->paging, &client->context) == 0 &&
        placement_init(&client->placement, &client->paging, incarnation) == 0)
        client->cache = cache_new(&client->paging.layer, &cache_lz4, config->cache_limit_bytes);
    if (client->cache)
        return client;
    client_free(client);
    return NULL;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    cache_free(client->cache);
    paging_destroy(&client->paging);
    placement_destroy(&client->placement);
    free(client);
}

size_t client_state_bytes(const struct client_config *config)
{
    (void)config;
    return PAGE_BYTES;
}

int client_resume(struct client *client, uint64_t now, const char **why)
{
    (void)client, (void)now;
    *why = "the state is empty";
    return -EBADMSG;
}

bool client_is_superseded(const struct client *client)
{
    (void)client;
    return false;
}

void client_stop(struct client *client, uint64_t now)
{
    context_enter(&client->context, now);
    client->context.phase = CLIENT_STOPPED;
    shut_down(client);
}

struct core *client_core(struct client *client)
{
    return &client->core;
}

struct layer *client_layer(struct client *client)
{
    return cache_layer(client->cache);
}

struct cache *client_cache(struct client *client)
{
    return client->cache;
}

struct paging *client_paging(struct client *client)
{
    return &client->paging;
}

struct placement *client_placement(struct client *client)
{
    return &client->placement;
}

enum client_phase client_phase(const struct client *client)
{
    return client->context.phase;
}

enum client_health client_health(const struct client *client)
{
    if (client->paging.map.lost_pages > 0)
        return HEALTH_FAILED;
    if (client->placement.totals.degraded > 0 || client->paging.disk_state != DISK_WORKING)
        return HEALTH_DEGRADED;
    return HEALTH_HEALTHY;
}

const char *client_cause(const struct client *client)
{
    if (client_health(client) == HEALTH_HEALTHY)
        return "";
    return client->logged_health == HEALTH_FAILED ? client->cause_of_loss.text
                                                  : client->context.cause.text;
}

const char *client_health_name(enum client_health health)
{
    static const char *const names[] = {
        [HEALTH_HEALTHY] = "healthy", [HEALTH_DEGRADED] = "degraded", [HEALTH_FAILED] = "failed"};

    return names[health];
}

struct qos client_qos(const struct client *client)
{
    return client->context.config.qos;
}

int client_change_qos(struct client *client, const struct qos *qos, uint64_t now)
{
    return terms_change(&client->placement, qos, context_clock(&client->context, now));
}

int client_qos_outcome(const struct client *client, const char **why)
{
    *why = client->placement.terms_change.why;
    return client->placement.terms_change.outcome;
}
