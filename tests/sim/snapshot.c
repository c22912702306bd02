#include "tests/sim/snapshot.h"

#include "rpclient/core/placement/placement.h"
#include "tests/sim/internal.h"

#include <stdlib.h>

struct snapshot {
    struct list link;
    struct client *client; /* never run */
    struct recipe *pages;
    uint64_t taken_ns;
};

static void copy_aead(struct aead *to, const struct aead *from)
{
    *to = (struct aead){0};
    if (aead_is_keyed(from) && aead_copy(to, from))
        abort();
}

static void copy_peer(struct placement *placement, const struct peer *from)
{
    struct peer *peer = sim_alloc(sizeof(*peer));
    struct requester *requester = &peer->session.requester;
    const struct link *link = &from->session.requester.link;

    *peer = *from;
    peer->placement = placement;
    peer->session.context = placement->context;
    peer->conn = NULL;
    for (unsigned i = 0; i < LANES; i++) {
        list_init(&requester->lanes[i].queued);
        list_init(&requester->lanes[i].in_flight);
    }
    requester->link.batch = link->batch ? &placement->paging->batch : NULL;
    copy_aead(&requester->link.send_key, &link->send_key);
    copy_aead(&requester->link.receive_key, &link->receive_key);
    paging_add_session(placement->paging, &peer->session);
    list_append(&placement->peers, &peer->link);
}

static void copy_placement(struct placement *to, const struct placement *from)
{
    to->run = from->run;
    to->run.rollbacks = 0;
    to->saved_run = from->saved_run;
    to->totals = from->totals;
    to->agenda = from->agenda;
    to->planner = from->planner;
    to->search.answered = true;
    to->search.rounds = from->search.rounds;
    list_for_each (at, &from->peers)
        copy_peer(to, container_of(at, struct peer, link));
    for (uint32_t i = 0; i < from->paging->stretch_count; i++) {
        struct plan *plan = &to->plans[i];

        *plan = from->plans[i];
        plan->stretch = &to->paging->stretches[i];
        for_each_holder (j, plan_leases(plan, LEASE_ASKED) | plan_leases(plan, LEASE_HELD))
            plan->leases[j].peer = peer_find(to, plan->leases[j].peer->incarnation);
    }
}

static void copy_keyring(struct keyring *to, const struct keyring *from)
{
    to->last_version = from->last_version;
    to->drawn_ns = from->drawn_ns;
    to->root_count = from->root_count;
    to->saved_epoch = from->saved_epoch;
    to->skipped_after = from->skipped_after;
    to->skipped_before = from->skipped_before;
    memcpy(to->roots, from->roots, sizeof(to->roots));
}

static void copy_paging(struct paging *to, const struct paging *from)
{
    to->map.seed = from->map.seed;
    memcpy(to->map.touched, from->map.touched,
           (from->map.pages * sizeof(struct page_entry) / PAGE_BYTES / 64 + 1) * sizeof(uint64_t));
    to->checks_left = from->checks_left;
    to->map.used_pages = from->map.used_pages;
    to->map.lost_pages = from->map.lost_pages;
    memcpy(to->stretches, from->stretches, from->stretch_count * sizeof(*to->stretches));
    to->first_changed = from->first_changed;
    to->overtaken = from->overtaken;
    for (unsigned i = 0; i < FILLS_MAX; i++)
        to->filling[i] = from->filling[i] ? &to->stretches[from->filling[i]->index] : NULL;
    copy_keyring(&to->keyring, &from->keyring);
}

/* The disk's buffer and the cache hold nothing, and stay as they are. */
static void copy_state(const struct state *to, const struct paging *from)
{
    const struct state *state = &from->context->state;
    const struct page_entry *end = from->map.entries + from->map.pages;
    uint64_t cache[SAVED_CACHE_WORDS];

    memcpy(cache, to->head->cache, sizeof(cache));
    memcpy(to->head, state->head, (size_t)((const char *)end - (const char *)state->head));
    memcpy(to->head->cache, cache, sizeof(cache));
    to->head->generation = to->tenure.generation;
}

/* `to` is new, and has yet to run. It keeps its own driver and disk. */
static void copy_client(struct client *to, struct client *from)
{
    struct context *context = client_paging(to)->context, own = *context;

    *context = *client_paging(from)->context;
    context->config = own.config;
    context->io = own.io;
    context->state = own.state;
    copy_state(&context->state, client_paging(from));
    context_changed(context);
    copy_paging(client_paging(to), client_paging(from));
    copy_placement(client_placement(to), client_placement(from));
}

static bool is_at_rest(const struct node *node)
{
    const struct disk *disk = node->client_config.disk;

    return node->workload->in_flight == 0 && list_empty(&client_paging(node->client)->ops.active) &&
           (!disk || disk_status(disk).buffered_pages == 0);
}

struct snapshot *snapshot_take(struct node *client)
{
    struct sim *sim = client->sim;
    struct snapshot *snapshot = sim_alloc(sizeof(*snapshot));
    uint32_t page_count = client->workload->page_count;
    struct client_config config = client->client_config;

    config.state = config.cache_memory = NULL;
    config.successor = false;
    list_append(&sim->snapshots, &snapshot->link);
    sim_await(sim, is_at_rest(client), 300 * SECOND);
    sim_say(client, 1, "* is saved in a snapshot");
    snapshot->taken_ns = sim->now;
    snapshot->client = client_new(&config, &client->io, sim->now);
    sim_check(sim, snapshot->client);
    copy_client(snapshot->client, client->client);
    snapshot->pages = sim_alloc(page_count * sizeof(*snapshot->pages));
    for (uint32_t page = 0; page < page_count; page++)
        snapshot->pages[page] = client->workload->pages[page].acknowledged;
    return snapshot;
}

/* The far end of each connection has moved on. It may say so at once, or for long say nothing. */
static void restore_connections(struct node *node)
{
    uint64_t mute_ns = rng_chance(&node->sim->rng, 75) ? 20 * SECOND : 0;

    list_for_each (at, &client_placement(node->client)->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (peer->control == CONTROL_DOWN)
            continue;
        peer->conn = stream_orphan(node, peer_addr(peer), mute_ns);
        peer->conn->user = peer;
    }
}

struct workload *snapshot_restore(const struct snapshot *snapshot, struct node *node)
{
    struct sim *sim = node->sim;

    node_start(node);
    sim_say(node, 1, "* is restored from a snapshot");
    copy_client(node->client, snapshot->client);
    client_paging(node->client)->context->paused_ns += sim->now - snapshot->taken_ns;
    node->restored_ns = sim->now;
    node->may_lose_leases = true;
    restore_connections(node);

    struct workload *workload = workload_new(node);

    for (uint32_t page = 0; page < workload->page_count; page++) {
        workload->pages[page].acknowledged = snapshot->pages[page];
        workload->pages[page].excused = snapshot->pages[page].content != CONTENT_ZERO;
    }
    return workload;
}

bool snapshot_is_digested(const struct node *client)
{
    for (uint32_t i = 0; i < client_paging(client->client)->stretch_count; i++)
        if (client_paging(client->client)->stretches[i].unverified)
            return false;
    return client_placement(client->client)->run.rollbacks > 0;
}

void snapshot_free_all(struct sim *sim)
{
    list_for_each (at, &sim->snapshots) {
        struct snapshot *snapshot = container_of(at, struct snapshot, link);

        client_free(snapshot->client);
        free(snapshot->pages);
        free(snapshot);
    }
}
