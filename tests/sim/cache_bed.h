/*
 * A test bed: the cache alone, between a model of the device and a layer that completes requests
 * only when the test says so, in any order. The cache is run only when it asks to be. A broken
 * promise fails the test: every read, flush and request to the layer below is checked.
 */
#pragma once

#include "cache/state.h"
#include "tests/sim/rng.h"

enum {
    BED_PAGES = 4096,
    BED_FLUSHES = 3,
    BED_SEGMENTS_MAX = 6,
};

/* Each write or discard has a serial number, from which a page's bytes follow. */
struct bed_page {
    struct page_io io;
    struct cache_bed *bed;
    uint32_t acknowledged, pending, below;
    bool busy, busy_below;
    uint8_t data[PAGE_BYTES];
};

struct bed_flush {
    struct page_io io;
    struct cache_bed *bed;
    bool busy;
    uint32_t owed[BED_PAGES];
};

struct cache_bed {
    struct cache *cache;
    struct rng rng;
    uint64_t now, deadline;
    uint64_t budget_bytes, allowed_bytes; /* they differ while it shrinks */
    bool incompressible;                  /* set before the first write */
    unsigned fail_percent;                /* of the reads and writes below */
    bool may_fail;                        /* until the next bed_settle() */
    unsigned in_flight;
    uint32_t serial;
    struct bed_page pages[BED_PAGES];
    struct bed_flush flushes[BED_FLUSHES];

    struct layer below;
    struct page_io *held[BED_PAGES + BED_FLUSHES];
    unsigned held_count;
};

struct cache_bed *bed_new(uint64_t seed, unsigned segments);
void bed_free(struct cache_bed *bed);

/* These three return at once, and do nothing if the page, the flush or the budget is busy. */
void bed_submit(struct cache_bed *bed, enum page_op op, uint32_t number);
void bed_flush(struct cache_bed *bed, unsigned index);
void bed_resize(struct cache_bed *bed, unsigned segments);

/* Runs the cache once, if it has asked for that. Returns whether it had. */
bool bed_run(struct cache_bed *bed);
/* Completes one of the requests that the layer below holds. Returns false if there is none. */
bool bed_land_any(struct cache_bed *bed);
/* Ends the failures, and goes on until all is quiet. Every request must have completed by then. */
void bed_settle(struct cache_bed *bed);
/* Submits, and settles. */
void bed_do(struct cache_bed *bed, enum page_op op, uint32_t page);

/* Checks the budget, `next_used`, and that each write which the layer below lacks is still kept. */
void bed_audit(struct cache_bed *bed);
