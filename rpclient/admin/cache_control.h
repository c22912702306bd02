/*
 * The cache as its user sees it: the settings at the start, the status, and the admin command
 *
 *     cache    takes any of "size_bytes", "policy" and "prefetch". The result is the cache's
 *              status once the change is complete. Until then, progress comes every second, with
 *              that status. A refused request changes nothing. A resize goes on if its caller
 *              leaves.
 */
#pragma once

#include "common/admin/admin.h"
#include "rpclient/core/client.h"

struct cache_config {
    uint64_t size_bytes; /* 0 is off */
    enum cache_policy policy;
    bool prefetch;
    bool must_lock; /* else memory that cannot be locked is used unlocked */
};

struct cache_control;

/* Returns 0, or -EINVAL if no cache can have this size on a host with `ram_bytes`. */
int cache_control_check_size(uint64_t size_bytes, uint64_t ram_bytes, struct problem *problem);

/*
 * Call it before protect_process(), so that its thread is no I/O flusher and may reclaim memory.
 * This and cache_control_start() log why they fail, and return 0 or -errno.
 */
int cache_control_new(struct event_base *base, struct client *client, bool must_lock,
                      struct cache_control **control);

/* Gives the cache its first settings. It blocks, so it must come before anything is served. */
int cache_control_start(struct cache_control *control, const struct cache_config *config);

/* It must not be busy, and the admin socket must be closed. Takes NULL. */
void cache_control_free(struct cache_control *control);

/* Whether its thread is at work on the cache's memory, in which case the client must live on. */
bool cache_control_is_busy(const struct cache_control *control);

void cache_control_command(struct cache_control *control, struct admin_call *call,
                           const json_t *request);

/*
 * Resizes it as soon as it can. The host is known to have room for `known_bytes`. If it has none
 * for more, the cache gets those, and the reason is logged and becomes the shortfall.
 */
void cache_control_aim(struct cache_control *control, uint64_t size_bytes, uint64_t known_bytes);
const char *cache_control_shortfall(const struct cache_control *control); /* or NULL */
bool cache_control_is_resizing(const struct cache_control *control);

/*
 * Memory that no process locks could be swapped out after a crash. So a resize goes on only when
 * cache_control_followed() says that any successor has locked cache_control_held_bytes(). That
 * returns whether it gave the core work.
 */
uint64_t cache_control_held_bytes(const struct cache_control *control);
bool cache_control_followed(struct cache_control *control);

/* A successor's side, in place of cache_control_start(). The first blocks, and logs any failure. */
int cache_control_follow(struct cache_control *control, uint64_t size_bytes);
void cache_control_resume(struct cache_control *control);

/* Call it after each run of the core. */
void cache_control_turn(struct cache_control *control);

/* Adds "cache" to the client's status, unless it is off. */
void cache_control_report(const struct cache_control *control, json_t *report);
