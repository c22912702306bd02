/*
 * The cache as its user sees it: the settings at the start, the status, and the admin command
 *
 *     cache    takes any of "size_bytes", "policy" and "prefetch". The result is the cache's
 *              status once the change is complete. Until then, progress comes every second, with
 *              that status. A refused request changes nothing. A resize goes on if its caller
 *              leaves.
 */
#pragma once

#include "common/admin.h"
#include "rpclient/core/client.h"

struct cache_config {
    uint64_t size_bytes; /* 0 is off */
    enum cache_policy policy;
    bool prefetch;
    bool must_lock; /* else memory that cannot be locked is used unlocked */
};

struct cache_desk;

/* Returns 0, or -EINVAL if no cache can have this size on a host with `ram_bytes`. */
int cache_desk_check_size(uint64_t size_bytes, uint64_t ram_bytes, struct problem *problem);

/*
 * Call it before protect_process(), so that its thread is no I/O flusher and may reclaim memory.
 * This and cache_desk_start() log why they fail, and return 0 or -errno.
 */
int cache_desk_new(struct event_base *base, struct client *client, struct cache_desk **desk);

/* Gives the cache its first settings. It blocks, so it must come before anything is served. */
int cache_desk_start(struct cache_desk *desk, const struct cache_config *config);

/* It must not be busy, and the admin socket must be closed. Takes NULL. */
void cache_desk_free(struct cache_desk *desk);

/* Whether its thread is at work on the cache's memory, in which case the client must live on. */
bool cache_desk_is_busy(const struct cache_desk *desk);

void cache_desk_command(struct cache_desk *desk, struct admin_call *call, const json_t *request);

/* Call it after each run of the core. */
void cache_desk_turn(struct cache_desk *desk);

/* Adds "cache" to the client's status, unless it is off. */
void cache_desk_report(const struct cache_desk *desk, json_t *report);
