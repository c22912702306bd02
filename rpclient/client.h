/*
 * The client's core: it leases room from lenders, and serves a `struct layer` out of it.
 * The internals are in rpclient/state.h.
 */
#pragma once

#include "cache/cache.h"
#include "proto/core.h"
#include "proto/layer.h"
#include "proto/qos.h"

#include <jansson.h>

#define CLIENT_SIZE_MAX_BYTES ((uint64_t)UINT32_MAX * PAGE_BYTES)
#define STRETCH_MAX_BYTES     GIB

enum {
    STRETCHES_MAX = 65536,
    CLIENT_OPS = 512, /* pages in flight, over all lenders */
};

enum client_mode {
    MODE_REMOTE,        /* one lender; a disk, if given, takes what cannot be placed */
    MODE_REMOTE_MIRROR, /* two lenders in different domains; likewise */
    MODE_LOCAL_MIRROR,  /* one lender and the disk */
    MODE_LOCAL,         /* the disk; it needs no traders */
};

/* Indexed by mode, and ended by NULL. */
extern const char *const client_mode_names[];

struct disk;

struct client_config {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    uint64_t identity; /* the same at every start of this client, and for no other client */
    uint64_t seat;     /* from identity_of_seat() */
    enum client_mode mode;
    uint64_t size_bytes;       /* a multiple of PAGE_BYTES */
    uint64_t stretch_bytes;    /* likewise, and large enough for STRETCHES_MAX. Default 64 MiB */
    bool spread;               /* over lenders; else pack them. Default true */
    uint64_t start_timeout_ns; /* how long to look for room. Default 10 s */
    uint64_t dead_after_ns;    /* when a lender counts as silent, or stalled. Default 2 s */
    uint64_t write_timeout_ns; /* the longest that a write may take. Default 60 s */
    struct disk *disk; /* or NULL, if the mode allows. The client runs it, but does not free it */
    uint64_t cache_limit_bytes; /* the most that the cache may ever be given. It starts with none */
    struct qos qos;             /* asked of every lender; it passes qos_check() */
};

enum client_phase {
    CLIENT_STARTING, /* looking for room */
    CLIENT_READY,    /* the layer may be used */
    CLIENT_GAVE_UP,  /* it could not start, has logged why, and has released what it had */
    CLIENT_STOPPED,
};

enum client_health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED,
    HEALTH_FAILED, /* pages are lost */
};

struct client;

/* Returns NULL when out of memory. The client starts once it is told its traders. */
struct client *client_new(const struct client_config *config, struct io *io, uint64_t now);
void client_free(struct client *client);

struct core *client_core(struct client *client);
/* The top of the stack: the cache, over the lenders and the disk. */
struct layer *client_layer(struct client *client);
/* For resizing and tuning. The client runs it. */
struct cache *client_cache(struct client *client);
enum client_phase client_phase(const struct client *client);
enum client_health client_health(const struct client *client);
const char *client_health_name(enum client_health health);

/*
 * Releases every lease and closes every connection. Any I/O in flight or yet to come fails with
 * -ESHUTDOWN. The driver should go on until its connections have drained.
 */
void client_stop(struct client *client, uint64_t now);

struct qos client_qos(const struct client *client);

/* Asks every lender for a `qos` that passes qos_check(). Returns 0, or -EBUSY during another. */
int client_change_qos(struct client *client, const struct qos *qos, uint64_t now);

/*
 * Returns -EINPROGRESS while lenders have yet to answer, which takes a few seconds at most. Then 0,
 * or -ENOSPC with `*why` if one refused, in which case all keep the earlier terms; or
 * -ETIMEDOUT with `*why` if one did not answer, in which case the new terms stand.
 */
int client_qos_outcome(const struct client *client, const char **why);

/* The status, as a new reference. */
json_t *client_report(const struct client *client, uint64_t now);
