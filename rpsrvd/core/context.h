/* What both halves of the lender's core share: settings, the clock, and the ways out. */
#pragma once

#include "proto/core.h"
#include "rpsrvd/core/meter.h"

struct lender_config {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    enum domain_origin domain_origin;
    uint64_t client_seat;      /* what a client on this host has; or 0 */
    uint64_t seat;             /* from identity_of_seat() */
    struct addr listen;        /* with the real port */
    struct addr_list addrs;    /* if `listen` is a wildcard: the host's addresses, with that port */
    uint64_t lend_max_bytes;   /* UINT64_MAX for no limit but the threshold */
    unsigned max_percent;      /* MAX, in percent of RAM, from 12 to 100. Default 90 */
    uint64_t poll_ns;          /* default 10 s */
    uint64_t lease_timeout_ns; /* when a silent client's leases expire. Default 1 h */
    bool lock_memory;          /* keep stored pages out of swap; true but in simulation */
};

struct lender_context {
    struct lender_config config;
    struct io *io;
    struct host_meter *meter;
    uint64_t now;
    uint64_t incarnation;
    bool detached; /* the driver may be gone, and its connections with it */
};
