/*
 * The half of the lender's core that moves pages. It knows whose each page is, and nothing of why
 * a lease was granted or when it will end. A datagram passes from serving.c to a page session, its
 * share of the schedule, a region, and the store. Each file calls only those below it:
 *
 *   serving.c       entry points
 *   page_session.c  the data path from one client
 *   feed.c          taking a region's pages from another lender
 *   region.c        the pages of one lease
 *   forward.c       sending them to another lender
 *   schedule.c      whose replies go next
 *   remote.c        connections and session ids
 *
 * Lending may read this state, but changes it only through these files' headers. Serving never
 * calls lending, and reports to it only through `struct serving_events`.
 */
#pragma once

#include "rpsrvd/core/context.h"
#include "rpsrvd/core/serving/page_session.h"
#include "rpsrvd/core/serving/region.h"

enum {
    SESSIONS_MAX = 4096, /* both are powers of two: an id's low bits index a table */
    REGIONS_MAX = 65536,
};

struct serving_events {
    /* Two copies of the client share this session. The handler may close it, but not free it. */
    void (*forked)(struct page_session *session);
    /* A write needs `more_bytes` beyond the quota's alarm; or with 0, one has been refused. */
    void (*crowded)(struct page_session *session, uint64_t more_bytes);
    /* The last page of a released region has gone, and its owner may free it. */
    void (*emptied)(struct region *region);
};

struct serving_stats {
    uint64_t reads, writes, discards, forwarded_pages;
    uint64_t rejected_datagrams;
};

struct serving {
    struct lender_context *context;
    const struct serving_events *events;

    struct schedule schedule;
    struct list forwards, feeds;
    struct list emptying; /* released regions that still have pages */
    uint32_t region_count, last_region_id;
    struct serving_stats stats;

    struct store store;
    uint64_t capacity_bytes; /* the most that it could hold in leases */
    struct remote *sessions[SESSIONS_MAX];
    struct region *regions[REGIONS_MAX];
    struct batch batch;
    struct assembly_pool assemblies;
};

/* `serving` must be zeroed. `host` is the first measurement. Returns 0 or a negative errno. */
int serving_init(struct serving *serving, struct lender_context *context,
                 const struct serving_events *events, const struct host_figures *host);
/* Every region must have been released. Each is reported as emptied. */
void serving_destroy(struct serving *serving);

void serving_receive(struct serving *serving, const struct path *path, const uint8_t *bytes,
                     size_t size);
/* Sends the replies and forwarded pages that are due, and returns the next deadline. */
uint64_t serving_run(struct serving *serving);
/* Frees a bounded part of what has been released. Returns whether any is left. */
bool serving_sweep(struct serving *serving);
/* Whether another request is likely to come at once. */
bool serving_expects(const struct serving *serving);

/* Closes the feeds. Page sessions and regions are their owners' to end. */
void serving_stop(struct serving *serving);
