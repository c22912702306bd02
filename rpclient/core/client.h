/*
 * The client's core: it leases room from lenders, and serves a `struct layer` out of it. It has two
 * halves. paging/paging.h moves pages, and placement/placement.h decides who holds them.
 */
#pragma once

#include "cache/cache.h"
#include "rpclient/core/context.h"

enum client_health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED,
    HEALTH_FAILED, /* pages are lost */
};

struct client;
struct paging;
struct placement;
struct uplinks;

/* Returns NULL when out of memory. The client starts once it is told its traders. */
struct client *client_new(const struct client_config *config, struct io *io, uint64_t now);
/* Leaves shared memory as it is. */
void client_free(struct client *client);

/* Whole pages. It depends on the size, the stretch, and the disk's block size if there is one. */
size_t client_state_bytes(const struct client_config *config);

/*
 * Has a successor take over, once, from a process that may have stopped at any instruction. Its
 * size, stretch, mode and disk must be the same. Every request that the predecessor did not answer
 * must be submitted again. Returns 0 in CLIENT_READY, with the predecessor's QoS terms and cache
 * settings. Or it fails with `*why`, and can only be freed:
 *
 *   -EBADMSG    the state cannot be trusted
 *   -ESHUTDOWN  the predecessor was not yet ready, or had stopped
 *   -ENOMEM
 */
int client_resume(struct client *client, uint64_t now, const char **why);

/*
 * Whether a successor has taken over. This client then closes its connections, and does nothing
 * else. It looks only as each call begins, so a process that may be inside one must be killed.
 */
bool client_is_superseded(const struct client *client);

struct core *client_core(struct client *client);
/* The top of the stack: the cache, over the lenders and the disk. */
struct layer *client_layer(struct client *client);
/* For resizing and tuning. The client runs it. */
struct cache *client_cache(struct client *client);
enum client_phase client_phase(const struct client *client);
enum client_health client_health(const struct client *client);
/*
 * After a takeover: whether some lender has yet to answer or to fall silent. Stopping now would
 * leave its leases behind.
 */
bool client_is_reconnecting(const struct client *client);
/* Whether it is healthy, and has room for what the cache holds. */
bool client_can_write_back(const struct client *client);
/* Counts the writes that failed for lack of room, but not because lenders were out of reach. */
uint64_t client_roomless_writes(const struct client *client);
/*
 * `keys` has five fingerprints at most, and a set of them is a bit for each. Bit S of the result
 * says that some stretch can be read only from lenders that have accepted one of the set S. The
 * empty set stands for lenders whose key is not known.
 */
uint32_t client_key_sets(struct client *client, const struct fingerprints *keys);
/* Why it is not healthy, or "". */
const char *client_cause(const struct client *client);
const char *client_health_name(enum client_health health);

/*
 * Releases every lease and closes every connection. Any I/O in flight or yet to come fails with
 * -ESHUTDOWN. The driver should go on until its connections have drained.
 */
void client_stop(struct client *client, uint64_t now);

/* Names its keys to the traders: at the start, and whenever they change. */
void client_set_keys(struct client *client, struct fingerprints keys);

struct qos client_qos(const struct client *client);

/* Asks every lender for a `qos` that passes qos_check(). Returns 0, or -EBUSY during another. */
int client_change_qos(struct client *client, const struct qos *qos, uint64_t now);

/*
 * Returns -EINPROGRESS while lenders have yet to answer, which takes a few seconds at most. Then 0,
 * or -ENOSPC with `*why` if one refused, in which case all keep the earlier terms; or
 * -ETIMEDOUT with `*why` if one did not answer, in which case the new terms stand.
 */
int client_qos_outcome(const struct client *client, const char **why);

/* The two halves, for reports and tests to look at. */
struct paging *client_paging(struct client *client);
struct placement *client_placement(struct client *client);
/* The traders that it reports to. */
const struct uplinks *client_traders(const struct client *client);
