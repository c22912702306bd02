/*
 * The lender's core: it advertises spare memory, grants leases on it, and serves their pages.
 * The internals are in rpsrvd/state.h.
 */
#pragma once

#include "proto/core.h"

#include <jansson.h>

/* The host's memory, or the cgroup's where its limit is tighter. */
struct host_figures {
    uint64_t total_bytes;
    uint64_t available_bytes;
};

/* Where the figures come from: rpsrvd/host.c, or the simulator. */
struct host_meter {
    void (*measure)(struct host_meter *meter, struct host_figures *figures);
};

struct lender_config {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    struct addr listen;      /* with the real port */
    struct addr_list addrs;  /* if `listen` is a wildcard: the host's addresses, with that port */
    uint64_t lend_max_bytes; /* UINT64_MAX for no limit but the threshold */
    unsigned max_percent;    /* MAX, in percent of RAM, from 12 to 100. Default 90 */
    uint64_t poll_ns;        /* default 10 s */
    bool lock_memory;        /* keep stored pages out of swap; true but in simulation */
};

struct lender;

/* Returns NULL when out of memory. `io` and `meter` must outlive it. */
struct lender *lender_new(const struct lender_config *config, struct io *io,
                          struct host_meter *meter, uint64_t now);
void lender_free(struct lender *lender);

struct core *lender_core(struct lender *lender);

/* The host's addresses have changed. */
void lender_set_addrs(struct lender *lender, const struct addr_list *addrs);

/* Every trader has refused its key from the start. It has logged that; the daemon should exit. */
bool lender_rejected(const struct lender *lender);

/* Withdraws the advert and closes every connection, ahead of lender_free(). */
void lender_stop(struct lender *lender);

/* The status, as a new reference. */
json_t *lender_report(const struct lender *lender, uint64_t now);
