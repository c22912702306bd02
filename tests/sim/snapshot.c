#include "tests/sim/snapshot.h"

#include "rpclient/state.h"
#include "tests/sim/internal.h"

#include <openssl/evp.h>
#include <stdlib.h>

struct snapshot {
    struct list link;
    struct client *client; /* never run */
    struct recipe *pages;
    uint64_t taken_ns;
};

static void copy_aead(struct aead *to, const struct aead *from)
{
    to->context = from->context ? EVP_CIPHER_CTX_new() : NULL;
    if (from->context && !EVP_CIPHER_CTX_copy(to->context, from->context))
        abort();
}

static void copy_peer(struct client *client, const struct peer *from)
{
    struct peer *peer = sim_alloc(sizeof(*peer));
    struct requester *requester = &peer->requester;

    *peer = *from;
    peer->client = client;
    peer->conn = NULL;
    for (unsigned i = 0; i < LANES; i++) {
        list_init(&requester->lanes[i].queued);
        list_init(&requester->lanes[i].in_flight);
    }
    requester->link.batch = from->requester.link.batch ? &client->batch : NULL;
    copy_aead(&requester->link.send_key, &from->requester.link.send_key);
    copy_aead(&requester->link.receive_key, &from->requester.link.receive_key);
    client->sessions[peer->session % PEERS_MAX] = peer;
    list_append(&client->peers, &peer->link);
}

static void copy_stretches(struct client *to, const struct client *from)
{
    memcpy(to->map.entries, from->map.entries, from->map.size_bytes);
    to->map.used_pages = from->map.used_pages;
    to->map.lost_pages = from->map.lost_pages;
    for (uint32_t i = 0; i < from->stretch_count; i++) {
        to->stretches[i] = from->stretches[i];
        for (struct holder *at = to->stretches[i].holders; at < to->stretches[i].holders + HOLDERS;
             at++)
            at->peer = at->peer ? to->sessions[at->peer->session % PEERS_MAX] : NULL;
    }
    for (unsigned i = 0; i < FILLS_MAX; i++)
        to->filling[i] = from->filling[i] ? &to->stretches[from->filling[i]->index] : NULL;
}

static void copy_keyring(struct keyring *to, const struct keyring *from)
{
    to->last_version = from->last_version;
    to->drawn_ns = from->drawn_ns;
    to->root_count = from->root_count;
    memcpy(to->roots, from->roots, sizeof(to->roots));
}

/* `to` is new, and has yet to run. */
static void copy_client(struct client *to, const struct client *from)
{
    to->now = from->now;
    to->started_ns = from->started_ns;
    to->paused_ns = from->paused_ns;
    to->due_ns = from->due_ns;
    to->incarnation = from->incarnation;
    to->branch = from->branch;
    to->branched_ns = from->branched_ns;
    to->suspicion = from->suspicion;
    to->phase = from->phase;
    to->stock = from->stock;
    to->search.answered = true;
    to->search.rounds = from->search.rounds;
    to->changed = true;
    list_for_each (at, &from->peers)
        copy_peer(to, container_of(at, struct peer, link));
    copy_stretches(to, from);
    copy_keyring(&to->pager.keyring, &from->pager.keyring);
}

static bool is_at_rest(const struct node *node)
{
    const struct disk *disk = node->client_config.disk;

    return node->workload->in_flight == 0 && list_empty(&node->client->ops.active) &&
           (!disk || disk_status(disk).buffered_pages == 0);
}

struct snapshot *snapshot_take(struct node *client)
{
    struct sim *sim = client->sim;
    struct snapshot *snapshot = sim_alloc(sizeof(*snapshot));
    uint32_t page_count = client->workload->page_count;

    list_append(&sim->snapshots, &snapshot->link);
    sim_await(sim, is_at_rest(client), 300 * SECOND);
    sim_say(client, 1, "* is saved in a snapshot");
    snapshot->taken_ns = sim->now;
    snapshot->client = client_new(&client->client_config, &client->io, sim->now);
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

    list_for_each (at, &node->client->peers) {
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
    node->client->paused_ns += sim->now - snapshot->taken_ns;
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
    for (uint32_t i = 0; i < client->client->stretch_count; i++)
        if (client->client->stretches[i].unverified)
            return false;
    return client->client->stats.rollbacks > 0;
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
