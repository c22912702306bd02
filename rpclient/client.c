#include "rpclient/state.h"

#include "proto/units.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* A start that is merely quick to find room says nothing about waiting. */
#define ANNOUNCE_WAIT_AFTER SECOND

static struct client *enter(struct core *core, uint64_t now)
{
    struct client *client = container_of(core, struct client, core);

    client->now = now;
    return client;
}

void client_blame(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(client->cause, sizeof(client->cause), format, args);
    va_end(args);
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct client *client = enter(core, now);

    if (conn == client->search.conn)
        search_opened(client);
    else
        peer_opened(conn->user);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct client *client = enter(core, now);

    if (conn == client->search.conn)
        search_message(client, message);
    else
        peer_message(conn->user, message);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct client *client = enter(core, now);

    if (conn == client->search.conn)
        search_closed(client, error);
    else
        peer_closed(conn->user, error);
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    struct client *client = enter(core, now);
    struct peer *peer = client->sessions[datagram_session(bytes, size) % PEERS_MAX];

    (void)path;
    if (!peer || !peer_receive(peer, bytes, size))
        client->stats.rejected_datagrams++;
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    enter(core, now)->search.traders = *traders;
}

static void shut_down(struct client *client, enum client_phase phase)
{
    client->phase = phase;
    search_stop(client);
    list_for_each (at, &client->peers)
        peer_dismiss(container_of(at, struct peer, link));
    pager_stop(client);
}

static void explain_shortage(struct client *client, enum log_level level, const char *lead)
{
    const struct client_config *config = &client->config;
    uint64_t found =
        excess(config->size_bytes, client->shortage.bytes) + placement_room_bytes(client, false);

    io_log(client->io, level,
           "%s: the device needs %s, and lenders outside this host's domain offer %s%s%s%s; "
           "start more lenders, or lower --size",
           lead, size_format(config->size_bytes).text, size_format(found).text,
           *client->cause ? " (" : "", client->cause, *client->cause ? ")" : "");
}

static void give_up(struct client *client)
{
    if (client->search.answered)
        explain_shortage(client, LEVEL_ERROR, "too little room");
    else
        io_log(client->io, LEVEL_ERROR, "no trader can be reached: %s",
               *client->cause ? client->cause : "none has answered; check --traders");
    shut_down(client, CLIENT_GAVE_UP);
}

static uint64_t run_start(struct client *client)
{
    const struct search *search = &client->search;
    uint64_t give_up_ns = client->started_ns + client->config.start_timeout_ns;
    uint64_t announce_ns = client->started_ns + ANNOUNCE_WAIT_AFTER;
    bool rejected = search->rejections > 0 && search->rejections >= search->traders.count;

    if (client->unplaced_stretches == 0) {
        client->phase = CLIENT_READY;
        client_changed(client);
        return NEVER;
    }
    if (client->now >= give_up_ns || (rejected && !search->answered)) {
        give_up(client);
        return NEVER;
    }
    if (client->now < announce_ns)
        return min_u64(announce_ns, give_up_ns);
    if (!client->announced_wait && search->answered && !search->running &&
        placement_room_bytes(client, true) < client->shortage.bytes) {
        explain_shortage(client, LEVEL_WARNING, "waiting for room");
        client->announced_wait = true;
    }
    return give_up_ns;
}

static void log_health(struct client *client)
{
    enum client_health health = client_health(client);

    if (health == client->logged_health)
        return;
    client->logged_health = health;
    if (health == HEALTH_HEALTHY)
        io_log(client->io, LEVEL_INFO, "health is now healthy: every copy is in place");
    else
        io_log(client->io, health == HEALTH_FAILED ? LEVEL_ERROR : LEVEL_WARNING,
               "health is now %s: %s", client_health_name(health), client->cause);
}

static uint64_t run_control(struct client *client)
{
    uint64_t deadline = NEVER;

    list_for_each (at, &client->peers)
        deadline = min_u64(deadline, peer_run(container_of(at, struct peer, link)));
    if (client->changed || client->now >= client->plan_at_ns) {
        client->changed = false;
        plan_run(client);
        pager_review(client);
    }
    deadline = min_u64(deadline, min_u64(client->plan_at_ns, search_run(client)));
    deadline = min_u64(deadline, terms_run(client));
    if (client->phase == CLIENT_STARTING)
        return min_u64(deadline, run_start(client));
    log_health(client);
    return deadline;
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct client *client = enter(core, now);

    if (client->phase > CLIENT_READY) {
        pager_run(client);
        return pager_has_work(client) ? now : NEVER;
    }
    uint64_t deadline = run_control(client);

    deadline = min_u64(deadline, pager_run(client));
    deadline = min_u64(deadline, errands_run(client));
    list_for_each (at, &client->peers)
        deadline =
            min_u64(deadline, requester_run(&container_of(at, struct peer, link)->requester, now));
    batch_flush(&client->batch);
    return client->changed || pager_has_work(client) ? now : deadline;
}

static void on_submit(struct layer *layer, struct page_io *io)
{
    list_append(&container_of(layer, struct client, layer)->pager.incoming, &io->link);
}

static uint32_t on_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    return page_map_next_used(&container_of(layer, struct client, layer)->map, first, end);
}

static bool make_stretches(struct client *client)
{
    uint32_t pages = (uint32_t)(client->config.size_bytes / PAGE_BYTES);
    uint32_t stretch_pages = (uint32_t)(client->config.stretch_bytes / PAGE_BYTES);

    client->stretch_count = (uint32_t)(((uint64_t)pages + stretch_pages - 1) / stretch_pages);
    client->stretches = calloc(client->stretch_count, sizeof(*client->stretches));
    if (!client->stretches || page_map_init(&client->map, pages, stretch_pages))
        return false;
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        client->stretches[i].index = i;
        client->stretches[i].pages = page_map_stretch_end(&client->map, i) - i * stretch_pages;
    }
    return true;
}

struct client *client_new(const struct client_config *config, struct io *io, uint64_t now)
{
    struct client *client = calloc(1, sizeof(*client));

    if (!client)
        return NULL;
    client->core = (struct core){on_opened, on_message, on_closed, on_datagram, on_traders, on_run};
    client->layer = (struct layer){on_submit, on_next_used};
    client->config = *config;
    client->io = client->batch.io = io;
    client->now = client->started_ns = now;
    client->incarnation = io_random_id(io);
    list_init(&client->peers);
    if (pager_init(client) || !make_stretches(client)) {
        client_free(client);
        return NULL;
    }
    return client;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    /* The driver may be gone already, and its connections with it. */
    client->batch.link = NULL;
    list_for_each (at, &client->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        requester_close(&peer->requester);
        free(peer);
    }
    aead_destroy(&client->pager.key);
    page_map_destroy(&client->map);
    free(client->stretches);
    free(client);
}

void client_stop(struct client *client, uint64_t now)
{
    shut_down(enter(&client->core, now), CLIENT_STOPPED);
}

struct core *client_core(struct client *client)
{
    return &client->core;
}

struct layer *client_layer(struct client *client)
{
    return &client->layer;
}

enum client_phase client_phase(const struct client *client)
{
    return client->phase;
}

enum client_health client_health(const struct client *client)
{
    if (client->map.lost_pages > 0)
        return HEALTH_FAILED;
    return client->degraded_stretches > 0 ? HEALTH_DEGRADED : HEALTH_HEALTHY;
}

const char *client_health_name(enum client_health health)
{
    static const char *const names[] = {
        [HEALTH_HEALTHY] = "healthy", [HEALTH_DEGRADED] = "degraded", [HEALTH_FAILED] = "failed"};

    return names[health];
}
