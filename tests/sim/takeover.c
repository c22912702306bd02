#include "tests/sim/takeover.h"

#include "rpclient/core/paging/paging.h"
#include "tests/sim/heap.h"
#include "tests/sim/internal.h"
#include "tests/sim/stores.h"
#include "tests/sim/workload.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct node *doomed;

static int make_file(size_t size)
{
    int fd = memfd_create("sim", MFD_CLOEXEC);

    if (fd < 0 || ftruncate(fd, (off_t)size))
        abort();
    return fd;
}

/* Holes stay holes. */
static int copy_file(const struct shared_file *file)
{
    int copy = make_file(file->size);

    for (off_t from = 0; (from = lseek(file->fd, from, SEEK_DATA)) >= 0;) {
        off_t to = from, end = lseek(file->fd, from, SEEK_HOLE);

        if (copy_file_range(file->fd, &from, copy, &to, (size_t)(end - from), 0) <= 0)
            abort();
    }
    return copy;
}

static void *map_file(struct shared_file *file, int fd, size_t size, int protection)
{
    *file = (struct shared_file){fd, mmap(NULL, size, protection, MAP_SHARED, fd, 0), size};
    if (file->at == MAP_FAILED)
        abort();
    return file->at;
}

static void drop_file(const struct shared_file *file)
{
    munmap(file->at, file->size);
    close(file->fd);
}

void takeover_enable(struct node *client)
{
    client->estate = sim_alloc(sizeof(*client->estate));
    client->estate->resume_stores = NEVER;
}

void takeover_provide(struct node *client)
{
    struct client_config *config = &client->client_config;
    struct estate *estate = client->estate;

    config->state = config->cache_memory = NULL;
    config->successor = estate && estate->inherited;
    if (!estate)
        return;

    size_t size = client_state_bytes(config);
    size_t cache_bytes = max_u64(config->cache_limit_bytes, CACHE_MIN_BYTES);

    if (!estate->inherited) {
        estate->copies[0] = make_file(size);
        estate->copies[1] = make_file(cache_bytes);
        audit_forget_versions(client);
    }
    /* Until it resumes, a successor must not so much as read them. */
    config->state = map_file(&estate->state, estate->copies[0], size,
                             estate->inherited ? PROT_NONE : PROT_READ | PROT_WRITE);
    config->cache_memory = map_file(&estate->cache, estate->copies[1], cache_bytes, PROT_NONE);
    estate->inherited = false;
}

uint64_t takeover_reprieve(struct node *client)
{
    if (doomed == client) {
        stores_unwatch();
        doomed = NULL;
    }
    return client->estate->stores_left;
}

void takeover_release(struct node *client)
{
    struct estate *estate = client->estate;

    if (!estate)
        return;
    takeover_reprieve(client);
    if (client->muted && !estate->inherited) {
        close(estate->copies[0]);
        close(estate->copies[1]);
    }
    client->muted = false;
    drop_file(&estate->state);
    drop_file(&estate->cache);
}

static void die(struct node *client)
{
    client->estate->copies[0] = copy_file(&client->estate->state);
    client->estate->copies[1] = copy_file(&client->estate->cache);
    client->muted = true;
}

static bool before_store(void *user)
{
    struct node *client = user;
    struct estate *estate = client->estate;

    if (estate->stores_left > 0) {
        estate->stores_left--;
        return true;
    }
    die(client);
    doomed = NULL;
    return false;
}

static void doom(struct node *client, uint64_t stores, enum doom_kind kind, size_t cache_bytes)
{
    const struct state *state = &client_paging(client->client)->context->state;
    struct estate *estate = client->estate;
    uint8_t *start = estate->state.at;
    struct store_watch watch = {
        {{start, estate->state.size}, {estate->cache.at, cache_bytes}}, before_store, client};

    if (kind == DOOM_RECORD_STORE) {
        start += offsetof(struct saved_head, lenders) / PAGE_BYTES * PAGE_BYTES;
        watch = (struct store_watch){
            {{start, (size_t)((uint8_t *)state->summaries - start)}}, before_store, client};
    }
    if (doomed)
        takeover_reprieve(doomed);
    doomed = client;
    estate->stores_left = stores;
    stores_watch(&watch);
}

void takeover_doom(struct node *client, uint64_t stores, enum doom_kind kind)
{
    if (!client->muted)
        doom(client, stores, kind, cache_status(client_cache(client->client)).budget_bytes);
}

/* The standby may have been told any budget: too little, or too much. */
static size_t follow_cache(struct node *client)
{
    size_t size = client->estate->cache.size;
    size_t bytes = rng_chance(&client->sim->rng, 70) ? size : CACHE_MIN_BYTES;

    if (rng_chance(&client->sim->rng, 10))
        return 0;
    sim_check(client->sim, cache_follow(client_cache(client->client), bytes, false) == 0);
    return bytes;
}

static int resume(struct node *client)
{
    struct estate *estate = client->estate;
    int error;

    node_start(client);
    sim_check(client->sim,
              mprotect(estate->state.at, estate->state.size, PROT_READ | PROT_WRITE) == 0);

    size_t cache_bytes = follow_cache(client);

    if (estate->tamper)
        estate->tamper(client);
    if (estate->resume_stores != NEVER)
        doom(client, estate->resume_stores, DOOM_ANY_STORE, cache_bytes);
    estate->resume_stores = NEVER;
    IN_CORE(error = client_resume(client->client, client->sim->now, &estate->refusal));
    takeover_reprieve(client);
    estate->resumes_killed += client->muted;
    if (error && !estate->tamper)
        sim_fail(client->sim, "%s cannot take over: %s", client->name, estate->refusal);
    return error;
}

/* No version that a lender or the disk may have can be drawn again. */
static void check_versions(const struct node *client)
{
    const struct paging *paging = client_paging(client->client);

    if (client->restored_ns || client->estate->tamper)
        return;
    sim_check(client->sim, paging->keyring.last_version >= client->highest_version);
    for (uint32_t page = 0; page < paging->map.pages; page++)
        sim_check(client->sim, paging->keyring.last_version >= paging->map.entries[page].version);
}

static void succeed(struct node *client)
{
    bool frozen = client->state == NODE_FROZEN;
    int error = 0;

    while (client->muted && !error) {
        client->estate->inherited = true;
        node_kill(client);
        error = resume(client);
    }
    if (error) {
        node_kill(client);
        return;
    }
    sim_say(client, 1, "* has taken over");
    client->estate->takeovers++;
    client->estate->taken_over_ns = client->sim->now;
    check_versions(client);
    workload_replay(client->workload);
    if (frozen)
        node_freeze(client);
}

void takeover_poll(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->muted)
            succeed(sim->nodes[i]);
}

void takeover_now(struct node *client)
{
    takeover_reprieve(client);
    if (!client->muted)
        die(client);
    succeed(client);
}

void takeover_beside(struct node *predecessor, struct node *successor)
{
    takeover_enable(successor);
    successor->client_config = predecessor->client_config;
    successor->seat = predecessor->seat;
    successor->estate->copies[0] = dup(predecessor->estate->state.fd);
    successor->estate->copies[1] = dup(predecessor->estate->cache.fd);
    successor->estate->inherited = true;
    resume(successor);
    successor->workload = predecessor->workload;
    successor->workload->node = successor;
    predecessor->workload = NULL;
    predecessor->may_lose_leases = true;
    workload_replay(successor->workload);
}
