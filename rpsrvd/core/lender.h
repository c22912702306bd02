/*
 * The lender's core: it advertises spare memory, grants leases on it, and serves their pages.
 * The internals are in rpsrvd/core/state.h.
 */
#pragma once

#include "proto/core.h"
#include "rpsrvd/core/lending/thrash.h"

#include <jansson.h>

/* The host's memory, or the cgroup's where its limit is tighter. */
struct host_figures {
    uint64_t total_bytes;
    uint64_t available_bytes; /* free, or in caches that the kernel can drop */
    uint64_t unmapped_bytes;  /* the same, without the files that programs have mapped */
    uint64_t free_bytes;      /* the same, without any cache */
    /* These are 0 unless the kernel refuses to overcommit (vm.overcommit_memory=2). */
    uint64_t commit_limit_bytes, commit_left_bytes;
    uint64_t commit_reserve_bytes; /* beyond what is left: only root and small programs get it */
};

/* Where the figures come from: rpsrvd/host/host.c, or the simulator. */
struct host_meter {
    void (*measure)(struct host_meter *meter, struct host_figures *figures);
    /* The CPU time that went unused since the last call, in percent of one CPU. Once each poll. */
    unsigned (*spare_cpu_percent)(struct host_meter *meter);
    /* A cheap stopwatch, by which clients are charged for service. */
    uint64_t (*stopwatch_ns)(struct host_meter *meter);
    /* Fills in `scopes`, which start as zeros. Once a second. NULL if there are no such counts. */
    void (*count_reclaim)(struct host_meter *meter, struct reclaim scopes[RECLAIM_SCOPES]);
};

struct lender_config {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    uint64_t seat;             /* from identity_of_seat() */
    struct addr listen;        /* with the real port */
    struct addr_list addrs;    /* if `listen` is a wildcard: the host's addresses, with that port */
    uint64_t lend_max_bytes;   /* UINT64_MAX for no limit but the threshold */
    unsigned max_percent;      /* MAX, in percent of RAM, from 12 to 100. Default 90 */
    uint64_t poll_ns;          /* default 10 s */
    uint64_t lease_timeout_ns; /* when a silent client's leases expire. Default 1 h */
    bool lock_memory;          /* keep stored pages out of swap; true but in simulation */
};

struct lender;

/* Returns NULL when out of memory. `io` and `meter` must outlive it. */
struct lender *lender_new(const struct lender_config *config, struct io *io,
                          struct host_meter *meter, uint64_t now);
void lender_free(struct lender *lender);

struct core *lender_core(struct lender *lender);

/* The host's addresses have changed. */
void lender_set_addrs(struct lender *lender, const struct addr_list *addrs);

/* The kernel reports memory pressure: have the next run check the host, whenever it last did. */
void lender_check_memory(struct lender *lender);

/* What an operator wants back. With neither field, it is everything, and lending stops. */
struct revoke_order {
    const char *client;    /* only the leases of clients with this name; or NULL */
    uint64_t amount_bytes; /* at least this much of what is leased; or 0 */
    bool force;            /* drop a lease as soon as its client cannot move it, or is silent */
};

struct revoke_progress {
    uint64_t total_bytes, left_bytes; /* it is done, and the memory is free, when none are left */
    uint64_t dropped_bytes;           /* taken without the client's consent */
    char obstacle[2 * TEXT_BYTES];    /* why some lease is not moving; or empty */
};

/* Gives notice. Returns a handle, -ENOENT if no such client is known, or -EBUSY for too many. */
int lender_revoke(struct lender *lender, const struct revoke_order *order, uint64_t now);
void lender_revoke_progress(const struct lender *lender, int handle,
                            struct revoke_progress *progress);
/* Drops at once all that is left. The pages that had no other copy are lost. */
void lender_revoke_drop(struct lender *lender, int handle, uint64_t now);
/* Frees the handle. Its notices are withdrawn, unless lending has stopped. */
void lender_revoke_end(struct lender *lender, int handle, uint64_t now);

/* Lends again. Returns 0, -EBUSY while an order for everything is open, or -ESHUTDOWN. */
int lender_resume(struct lender *lender, uint64_t now);

/* Takes everything back for good, ahead of an exit. Only clients long silent lose pages. */
void lender_drain(struct lender *lender, uint64_t now);
bool lender_drained(const struct lender *lender);

/* Every trader has refused its key from the start. It has logged that; the daemon should exit. */
bool lender_rejected(const struct lender *lender);

/* Withdraws the advert and closes every connection, ahead of lender_free(). */
void lender_stop(struct lender *lender);

/* The status, as a new reference. */
json_t *lender_report(const struct lender *lender, uint64_t now);
