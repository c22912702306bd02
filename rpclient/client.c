#include "rpclient/state.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* A driver that is later than this was not merely busy. */
#define PAUSE_MIN (50 * MILLISECOND)

enum {
    LOOKS_PER_SILENCE = 4, /* a pause that begins in a sleep is measured only from its end */
};

/*
 * While the process or its machine is paused, replies go unread and nothing is sent again. The
 * clock leaves that time out, so that no timer holds it against a lender, the disk or a write.
 */
uint64_t client_clock(const struct client *client, uint64_t now)
{
    uint64_t clock = now - client->paused_ns;

    return excess(clock, client->due_ns) > PAUSE_MIN ? client->due_ns + PAUSE_MIN : clock;
}

static struct client *enter(struct core *core, uint64_t now)
{
    struct client *client = container_of(core, struct client, core);

    client->now = client_clock(client, now);
    client->paused_ns = now - client->now;
    client->due_ns = client->now; /* a run follows */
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
    struct search *search = &enter(core, now)->search;

    search->traders = *traders;
    search->next_round_ns = 0;
}

void client_shut_down(struct client *client, enum client_phase phase)
{
    client->phase = phase;
    cache_stop(client->cache);
    search_stop(client);
    list_for_each (at, &client->peers)
        peer_dismiss(container_of(at, struct peer, link));
    pager_stop(client);
}

static void log_health(struct client *client)
{
    enum client_health health = client_health(client);

    if (health == client->logged_health)
        return;
    client->logged_health = health;
    memcpy(client->cause_of_loss, client->cause, sizeof(client->cause));
    if (health == HEALTH_HEALTHY)
        io_log(client->io, LEVEL_INFO, "health is now healthy: every copy is in place");
    else
        io_log(client->io, health == HEALTH_FAILED ? LEVEL_ERROR : LEVEL_WARNING,
               "health is now %s: %s", client_health_name(health), client->cause);
}

static void note_disk_state(struct client *client, struct disk_status status)
{
    client->disk_state = status.state;
    client_changed(client);
    if (status.state == DISK_WORKING) {
        io_log(client->io, LEVEL_INFO, "the disk works again");
        return;
    }
    if (status.state == DISK_STALLED)
        client_blame(client, "the disk has stopped answering");
    else
        client_blame(client, "the disk cannot be written: %s", strerror(-status.error));
    io_log(client->io, LEVEL_ERROR, "%s", client->cause);
}

static uint64_t run_disk(struct client *client)
{
    struct disk *disk = client->config.disk;

    if (!disk)
        return NEVER;
    client->disk_has_work = false;

    uint64_t deadline = disk_run(disk, client->now);

    if (disk_state(disk) != client->disk_state)
        note_disk_state(client, disk_status(disk));
    return client->disk_has_work ? client->now : deadline;
}

/* Most runs only move pages, and their cost should not grow with the number of lenders. */
static uint64_t run_peers(struct client *client)
{
    if (!client->changed && client->now < client->peers_due_ns)
        return client->peers_due_ns;
    client->peers_due_ns = NEVER;
    list_for_each (at, &client->peers)
        client->peers_due_ns =
            min_u64(client->peers_due_ns, peer_run(container_of(at, struct peer, link)));
    return client->peers_due_ns;
}

static uint64_t run_control(struct client *client)
{
    rollback_run(client);

    uint64_t deadline = run_peers(client);

    if (client->changed || client->now >= client->plan_at_ns) {
        client->changed = false;
        plan_run(client);
        pager_review(client);
        client->locate_at_ns = locate_due_at(client);
        client->peers_due_ns = 0;
    }
    deadline = min_u64(deadline, min_u64(client->plan_at_ns, search_run(client)));
    deadline = min_u64(deadline, terms_run(client));
    if (client->phase == CLIENT_STARTING)
        return min_u64(deadline, start_run(client));
    /* Until the next plan, the stock is out of date. */
    if (!client->changed)
        log_health(client);
    return deadline;
}

static bool has_work(const struct client *client)
{
    return cache_has_work(client->cache) || pager_has_work(client);
}

static uint64_t run(struct client *client)
{
    uint64_t now = client->now;

    if (client->phase > CLIENT_READY) {
        cache_run(client->cache, now);
        pager_run(client);
        return has_work(client) ? now : NEVER;
    }
    uint64_t deadline = run_control(client);

    deadline = min_u64(deadline, cache_run(client->cache, now));
    deadline = min_u64(deadline, pager_run(client));
    errands_run(client);
    deadline = min_u64(deadline, run_disk(client));
    list_for_each (at, &client->peers)
        deadline =
            min_u64(deadline, requester_run(&container_of(at, struct peer, link)->requester, now));
    batch_flush(&client->batch);
    return client->changed || has_work(client) || errands_have_work(client) ? now : deadline;
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct client *client = enter(core, now);

    client->due_ns = max_u64(run(client), client->now);
    if (client->due_ns == NEVER)
        return NEVER;
    client->due_ns =
        min_u64(client->due_ns, client->now + client->config.dead_after_ns / LOOKS_PER_SILENCE);
    return client->due_ns + client->paused_ns;
}

static bool on_expects(struct core *core)
{
    return !list_empty(&container_of(core, struct client, core)->ops.active);
}

static void on_submit(struct layer *layer, struct page_io *io)
{
    struct client *client = container_of(layer, struct client, layer);

    /* The map is too large for the CPU's caches. This way, a batch's misses overlap. */
    if (io->op != PAGE_FLUSH)
        __builtin_prefetch(&client->map.entries[io->page]);
    list_append(&client->pager.incoming, &io->link);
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
        client->stretches[i].on_disk = mode_keeps_disk(client);
        client->stretches[i].pages = page_map_stretch_end(&client->map, i) - i * stretch_pages;
    }
    return true;
}

struct client *client_new(const struct client_config *config, struct io *io, uint64_t now)
{
    struct client *client = calloc(1, sizeof(*client));

    if (!client)
        return NULL;
    client->core = (struct core){on_opened,  on_message, on_closed, on_datagram,
                                 on_traders, on_run,     on_expects};
    client->layer = (struct layer){on_submit, on_next_used};
    client->config = *config;
    client->io = client->batch.io = io;
    client->now = client->started_ns = client->due_ns = now;
    client->incarnation = io_random_id(io);
    client->locate_at_ns = NEVER;
    list_init(&client->peers);
    client->cache = cache_new(&client->layer, &cache_lz4, config->cache_limit_bytes);
    if (!client->cache || pager_init(client) || !make_stretches(client)) {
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
    cache_free(client->cache);
    keyring_destroy(&client->pager.keyring);
    page_map_destroy(&client->map);
    free(client->stretches);
    free(client);
}

void client_stop(struct client *client, uint64_t now)
{
    client_shut_down(enter(&client->core, now), CLIENT_STOPPED);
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

enum client_phase client_phase(const struct client *client)
{
    return client->phase;
}

enum client_health client_health(const struct client *client)
{
    if (client->map.lost_pages > 0)
        return HEALTH_FAILED;
    if (client->stock.degraded > 0 || client->disk_state != DISK_WORKING)
        return HEALTH_DEGRADED;
    return HEALTH_HEALTHY;
}

const char *client_health_name(enum client_health health)
{
    static const char *const names[] = {
        [HEALTH_HEALTHY] = "healthy", [HEALTH_DEGRADED] = "degraded", [HEALTH_FAILED] = "failed"};

    return names[health];
}
