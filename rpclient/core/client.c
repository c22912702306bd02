#include "rpclient/core/client.h"

#include "rpclient/core/paging/takeover.h"
#include "rpclient/core/placement/placement.h"
#include "rpclient/core/reporter.h"

#include <assert.h>
#include <errno.h>
#include <openssl/crypto.h>
#include <stdlib.h>

static_assert(CACHE_SAVED_BYTES <= SAVED_CACHE_WORDS * sizeof(uint64_t), "the cache's part fits");
static_assert(sizeof(((struct cause *)0)->text) == SAVED_CAUSE_BYTES, "a cause fits");

struct client {
    struct core core;
    struct context context;
    struct cache *cache;
    enum client_health logged_health;
    struct cause cause_of_loss; /* the cause when health became `failed` */
    struct placement placement;
    struct paging paging;
    struct reporter reporter;
};

static bool is_in_charge(const struct client *client)
{
    return tenure_holds(&client->context.state.tenure);
}

/* Returns NULL if the state is another process's. `closed` is as for placement_abandon(). */
static struct client *enter(struct core *core, uint64_t now, const struct conn *closed)
{
    struct client *client = container_of(core, struct client, core);

    if (!is_in_charge(client)) {
        placement_abandon(&client->placement, closed);
        uplinks_hang_up(&client->reporter.uplinks, closed);
        return NULL;
    }
    context_enter(&client->context, now);
    return client;
}

/* NULL if `conn` is placement's. */
static struct uplink *uplink_of(struct client *client, const struct conn *conn)
{
    return uplinks_find(&client->reporter.uplinks, conn);
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct client *client = enter(core, now, NULL);
    struct uplink *link = client ? uplink_of(client, conn) : NULL;

    if (link)
        uplink_opened(&client->reporter.uplinks, link, client->context.now);
    else if (client)
        placement_opened(&client->placement, conn);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct client *client = enter(core, now, NULL);

    if (client && !uplink_of(client, conn))
        placement_message(&client->placement, conn, message);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct client *client = enter(core, now, conn);
    struct uplink *link = client ? uplink_of(client, conn) : NULL;

    if (link)
        uplink_closed(&client->reporter.uplinks, link, error, client->context.now);
    else if (client)
        placement_closed(&client->placement, conn, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    struct client *client = enter(core, now, NULL);

    (void)path;
    if (client)
        paging_receive(&client->paging, bytes, size);
}

/* A successor may learn them while it waits. */
static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    struct client *client = container_of(core, struct client, core);

    enter(core, now, NULL);
    search_set_traders(&client->placement, traders);
    if (client->context.config.report_ns)
        uplinks_set_traders(&client->reporter.uplinks, traders);
}

static void save(const struct client *client)
{
    const struct context *context = &client->context;
    struct saved_client saved = {
        .state_bytes = context->state.size_bytes,
        .size_bytes = context->config.size_bytes,
        .stretch_bytes = context->config.stretch_bytes,
        .seed = client->paging.map.seed,
        .started_ns = context->started_ns,
        .version = CLIENT_STATE_VERSION,
        .mode = (uint8_t)context->config.mode,
        .serving = context->phase == CLIENT_READY,
        .health = (uint8_t)client->logged_health,
    };

    memcpy(saved.cause, client->cause_of_loss.text, sizeof(saved.cause));
    checkpoint_save(&context->state.head->client, &saved, LABEL_CLIENT);
}

static void shut_down(struct client *client)
{
    struct saved_keyring *keyring = &client->context.state.head->keyring;

    save(client); /* so that no successor counts on the leases */
    OPENSSL_cleanse(keyring->roots, client->paging.keyring.root_count * sizeof(*keyring->roots));
    cache_stop(client->cache);
    placement_stop(&client->placement);
    reporter_stop(&client->reporter);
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
    save(client);
    if (health == HEALTH_HEALTHY)
        io_log(context->io, LEVEL_INFO, "health is now healthy: every copy is in place");
    else
        io_log(context->io, health == HEALTH_FAILED ? LEVEL_ERROR : LEVEL_WARNING,
               "health is now %s: %s", client_health_name(health), context->cause.text);
}

static uint64_t run_placement(struct client *client)
{
    const struct context *context = &client->context;
    enum client_phase before = context->phase;
    uint64_t deadline = placement_run(&client->placement);

    if (context->phase == CLIENT_READY && before != CLIENT_READY)
        save(client);
    if (context->phase == CLIENT_GAVE_UP)
        shut_down(client);
    if (context->phase == CLIENT_READY && placement_is_current(&client->placement))
        log_health(client);
    return deadline;
}

/* A look asks for no wakeup of its own: a change comes with a run, and pings bring more. */
static uint64_t run_reporter(struct client *client)
{
    static const enum member_state states[] = {[HEALTH_HEALTHY] = MEMBER_HEALTHY,
                                               [HEALTH_DEGRADED] = MEMBER_DEGRADED,
                                               [HEALTH_FAILED] = MEMBER_FAILED};
    struct reporter *reporter = &client->reporter;
    uint64_t now = client->context.now;

    if (now >= reporter->look_at_ns)
        reporter_look(reporter, &client->placement, states[client_health(client)],
                      client_cause(client));
    return uplinks_run(&reporter->uplinks, now);
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct client *client = enter(core, now, NULL);

    if (!client)
        return NEVER;

    struct context *context = &client->context;

    context->dirty_bytes = cache_dirty_bytes(client->cache);

    uint64_t deadline = context->phase <= CLIENT_READY ? run_placement(client) : NEVER;

    deadline = min_u64(deadline, cache_run(client->cache, context->now));
    deadline = min_u64(deadline, paging_run(&client->paging));
    if (context->phase == CLIENT_READY && client->reporter.uplinks.count > 0)
        deadline = min_u64(deadline, run_reporter(client));
    if ((context->changed && context->phase <= CLIENT_READY) || cache_has_work(client->cache) ||
        paging_has_work(&client->paging))
        deadline = context->now;
    return context_leave(context, deadline);
}

static bool on_expects(struct core *core)
{
    const struct client *client = container_of(core, struct client, core);

    return !list_empty(&client->paging.ops.active) && is_in_charge(client);
}

static int make_parts(struct client *client, uint64_t incarnation)
{
    struct context *context = &client->context;
    const struct client_config *config = &context->config;

    if (state_open(&context->state, config) || paging_init(&client->paging, context) ||
        placement_init(&client->placement, &client->paging, incarnation))
        return -ENOMEM;
    client->cache = cache_new(&client->paging.layer, &cache_lz4, config->cache_limit_bytes);
    if (!client->cache)
        return -ENOMEM;
    if (config->state)
        cache_share(client->cache, context->state.head->cache, config->cache_memory,
                    &context->state.tenure);
    return 0;
}

static void begin(struct client *client, uint64_t seed)
{
    struct state *state = &client->context.state;

    tenure_claim(&state->tenure, &state->head->generation);
    takeover_prepare(&client->paging, seed);
    cache_begin(client->cache);
    save(client);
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
    reporter_init(&client->reporter, io, config->report_ns);

    uint64_t incarnation = io_random_id(io);

    if (make_parts(client, incarnation)) {
        client_free(client);
        return NULL;
    }
    if (!config->successor)
        begin(client, incarnation);
    return client;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    cache_free(client->cache);
    if (client->paging.context)
        paging_destroy(&client->paging);
    placement_destroy(&client->placement);
    state_close(&client->context.state);
    free(client);
}

size_t client_state_bytes(const struct client_config *config)
{
    return state_bytes(config);
}

/* Returns NULL, or what is wrong. */
static const char *load(struct context *context, struct saved_client *saved)
{
    const struct client_config *config = &context->config;

    if (!checkpoint_load(&context->state.head->client, saved, LABEL_CLIENT))
        return "the client's own record is damaged";
    if (saved->version != CLIENT_STATE_VERSION)
        return "the state has another layout";
    if (saved->state_bytes != context->state.size_bytes ||
        saved->size_bytes != config->size_bytes || saved->stretch_bytes != config->stretch_bytes ||
        saved->mode != config->mode)
        return "the state is for another size, stretch, mode or disk";
    return NULL;
}

static int take_over(struct client *client, const char **why)
{
    struct context *context = &client->context;
    struct saved_client saved;

    if ((*why = load(context, &saved)))
        return -EBADMSG;
    if (!saved.serving) {
        *why = "the client was starting or stopping";
        return -ESHUTDOWN;
    }
    context->started_ns = saved.started_ns;
    client->logged_health = saved.health;
    memcpy(context->cause.text, saved.cause, sizeof(saved.cause));
    client->cause_of_loss = context->cause;
    if ((*why = takeover_load(&client->paging, saved.seed)))
        return -EBADMSG;

    int error = placement_resume(&client->placement, why);

    return error ? error : cache_resume(client->cache, why);
}

int client_resume(struct client *client, uint64_t now, const char **why)
{
    struct context *context = &client->context;

    context->now = context->due_ns = now;
    tenure_claim(&context->state.tenure, &context->state.head->generation);

    int error = take_over(client, why);

    if (error == -ENOMEM)
        *why = "there is not enough memory";
    if (error)
        context->state.tenure = (struct tenure){0};
    context->phase = error ? CLIENT_GAVE_UP : CLIENT_READY;
    if (!*context->cause.text) /* the predecessor's went with it */
        context_blame(context, CAUSE_SYMPTOM, "a copy was missing when this process took over");
    return error;
}

bool client_is_superseded(const struct client *client)
{
    return client->context.state.tenure.latest && !is_in_charge(client);
}

void client_stop(struct client *client, uint64_t now)
{
    client->context.phase = CLIENT_STOPPED;
    if (enter(&client->core, now, NULL))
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

const struct uplinks *client_traders(const struct client *client)
{
    return &client->reporter.uplinks;
}

enum client_phase client_phase(const struct client *client)
{
    return client->context.phase;
}

enum client_health client_health(const struct client *client)
{
    if (client->paging.map.lost_pages > 0)
        return HEALTH_FAILED;
    if (client->placement.totals.degraded > 0 ||
        client->placement.outlook.state == OUTLOOK_EXHAUSTED ||
        client->paging.disk_state != DISK_WORKING)
        return HEALTH_DEGRADED;
    return HEALTH_HEALTHY;
}

bool client_is_reconnecting(const struct client *client)
{
    list_for_each (at, &client->placement.peers) {
        const struct peer *peer = container_of(at, struct peer, link);

        if (peer->resuming && peer_is_live(peer))
            return true;
    }
    return false;
}

bool client_can_write_back(const struct client *client)
{
    const struct outlook *outlook = &client->placement.outlook;

    return client_health(client) == HEALTH_HEALTHY &&
           (paging_disk_works(&client->paging) ||
            (outlook->state == OUTLOOK_AMPLE && !outlook->is_doubtful));
}

uint64_t client_roomless_writes(const struct client *client)
{
    return client->paging.stats.roomless_writes;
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

void client_set_keys(struct client *client, struct fingerprints keys)
{
    client->reporter.keys = keys;
}

struct qos client_qos(const struct client *client)
{
    return client->context.config.qos;
}

int client_change_qos(struct client *client, const struct qos *qos, uint64_t now)
{
    if (!is_in_charge(client))
        return -EBUSY;
    return terms_change(&client->placement, qos, context_clock(&client->context, now));
}

int client_qos_outcome(const struct client *client, const char **why)
{
    *why = client->placement.terms_change.why;
    return client->placement.terms_change.outcome;
}
