#include "rpsrvd/core/serving/serving.h"

#include "rpsrvd/core/serving/feed.h"
#include "rpsrvd/core/serving/forward.h"

#define EXPECT_MORE_FOR (250 * MICROSECOND)

enum {
    EMPTY_STEP_PAGES = 128, /* between two turns of serving other clients */
};

static void lock_store(struct serving *serving)
{
    int error = arena_lock(&serving->store.arena);

    if (error)
        io_log(serving->context->io, LEVEL_WARNING,
               "cannot lock memory (%s), so this host may swap the pages that it holds; "
               "grant CAP_IPC_LOCK, or set `ulimit -l unlimited`",
               strerror(-error));
}

int serving_init(struct serving *serving, struct lender_context *context,
                 const struct serving_events *events, bool strict)
{
    serving->context = context;
    serving->events = events;
    serving->batch.io = context->io;
    list_init(&serving->forwards);
    list_init(&serving->feeds);
    list_init(&serving->schedule.runnable);
    list_init(&serving->emptying);
    assembly_pool_init(&serving->assemblies);

    int error = store_init(&serving->store, context->config.lend_max_bytes, strict);

    if (!error && context->config.lock_memory)
        lock_store(serving);
    return error;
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
        if (--serving->region_count == 0)
            arena_trim(&serving->store.arena);
        list_remove(at);
        serving->events->emptied(region);
    }
    return false;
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
