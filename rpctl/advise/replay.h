/*
 * Replays a trace through the real cache, over a model of the backing store in which everything
 * that is outstanding completes in one round trip. Pages have sizes, but no contents.
 */
#pragma once

#include "base/trace.h"
#include "cache/cache.h"
#include "common/os/problem.h"

struct step {
    uint32_t page; /* its rank among the trace's pages, so that a large device costs nothing */
    uint16_t packed_bytes;
    uint8_t op;    /* an enum page_op */
    bool together; /* with the step before */
};

struct replay {
    struct step *steps;
    size_t step_count;
    uint32_t pages;        /* distinct ones */
    uint32_t stored_pages; /* those that are read or written */
    uint64_t packed_bytes; /* of those, each at its largest */
    uint64_t reads, writes, dropped, time_us;
    bool truncated; /* the file has no end record */
    bool limited;   /* it has more requests than were loaded */
};

struct trial {
    uint64_t cache_bytes; /* 0 for no cache */
    enum cache_policy policy;
    bool prefetch;
    /* The outcome. A round trip counts if a request waited for it. */
    uint64_t waiting_reads, read_round_trips, round_trips, pages_read, pages_written;
    struct cache_status status;
};

/* Loads up to `limit` requests, leaving out those that failed. Free it even after an error. */
int replay_load(struct replay *replay, const char *path, uint64_t limit, struct problem *problem);
void replay_free(struct replay *replay);

/* Fills in the outcome of `trial`. */
int replay_run(const struct replay *replay, struct trial *trial, struct problem *problem);
