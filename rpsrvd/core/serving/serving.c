#include "rpsrvd/core/serving/serving.h"

#include "rpsrvd/core/serving/feed.h"
#include "rpsrvd/core/serving/forward.h"

#define EXPECT_MORE_FOR (250 * MICROSECOND)

enum {
    EMPTY_STEP_PAGES = 32, /* in a turn, as giving their memory back is slow */
};

/* Returns 0 or a negative errno. `*lock_error` is that of locking it, which is not fatal. */
static int open_store(struct serving *serving, uint64_t capacity_bytes, bool strict,
                      int *lock_error)
{
    int error = store_init(&serving->store, capacity_bytes, strict);

    serving->capacity_bytes = capacity_bytes;
    *lock_error =
        !error && serving->context->config.lock_memory ? arena_lock(&serving->store.arena) : 0;
    return error;
}

/* A store for all the RAM lets lend-max be raised, but limits on the process may forbid one. */
static int open_largest_store(struct serving *serving, const struct host_figures *host)
{
    bool strict = host->commit_limit_bytes > 0;
    int lock_error;
    int error = open_store(serving, host->total_bytes, strict, &lock_error);

    if (error || lock_error) {
        store_destroy(&serving->store);
        error = open_store(serving, serving->context->config.lend_max_bytes, strict, &lock_error);
    }
    if (lock_error)
        io_log(serving->context->io, LEVEL_WARNING,
               "cannot lock memory (%s), so this host may swap the pages that it holds; "
               "grant CAP_IPC_LOCK, or set `ulimit -l unlimited`",
               strerror(-lock_error));
    return error;
}

int serving_init(struct serving *serving, struct lender_context *context,
                 const struct serving_events *events, const struct host_figures *host)
{
    serving->context = context;
    serving->events = events;
    serving->batch.io = context->io;
    list_init(&serving->forwards);
    list_init(&serving->feeds);
    list_init(&serving->schedule.runnable);
    list_init(&serving->emptying);
    assembly_pool_init(&serving->assemblies);
    return open_largest_store(serving, host);
}

void serving_destroy(struct serving *serving)
{
    list_for_each (at, &serving->emptying)
        serving->events->emptied(container_of(at, struct region, link));
    store_destroy(&serving->store);
}

void serving_receive(struct serving *serving, const struct path *path, const uint8_t *bytes,
                     size_t size)
{
    struct remote *remote = serving->sessions[datagram_session(bytes, size) % SESSIONS_MAX];

    if (!remote || !remote->ops->datagram(remote, path, bytes, size))
        serving->stats.rejected_datagrams++;
}

uint64_t serving_run(struct serving *serving)
{
    uint64_t deadline = schedule_run(serving);

    deadline = min_u64(deadline, forward_run(serving));
    batch_flush(&serving->batch);
    return deadline;
}

bool serving_sweep(struct serving *serving)
{
    unsigned budget = EMPTY_STEP_PAGES;

    list_for_each (at, &serving->emptying) {
        struct region *region = container_of(at, struct region, link);

        if (budget-- == 0)
            return true;
        /* From the end: pages mostly arrived in order, so few have to move. */
        for (; region->keyspace.entries > 0; budget--) {
            if (budget == 0)
                return true;
            region_empty_one(region, &serving->store);
        }
        serving->regions[region->keyspace.id % REGIONS_MAX] = NULL;
        serving->region_count--;
        list_remove(at);
        serving->events->emptied(region);
    }
    return serving->region_count == 0 && arena_trim(&serving->store.arena);
}

/* Faults come in runs. A ping, or a datagram that was turned away, promises nothing. */
bool serving_expects(const struct serving *serving)
{
    return serving->context->now < serving->schedule.served_at_ns + EXPECT_MORE_FOR;
}

void serving_stop(struct serving *serving)
{
    if (serving->context->detached)
        serving->batch.link = NULL; /* what is unsent has nowhere to go */
    feeds_free(serving);
}
