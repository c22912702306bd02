/*
 * A layer in memory that completes its I/O in random order, and can be made to fail or to stick.
 * It fails the test if a caller has two I/Os in flight for one page.
 */
#pragma once

#include "base/layer.h"
#include "tests/sim/rng.h"

struct memory_page {
    uint8_t *bytes; /* in `store`, while the page is used */
    bool busy;
    int error;             /* what its I/O fails with, */
    unsigned good_results; /* after this many that do not */
};

struct memory_layer {
    struct layer layer;
    struct rng rng;
    struct list queued;
    uint32_t page_count;
    struct memory_page *pages;
    uint8_t *store;
    bool writes_stuck;
    unsigned done[PAGE_FLUSH + 1]; /* by operation */
};

void memory_layer_init(struct memory_layer *memory, uint64_t size_bytes, uint64_t seed);
void memory_layer_destroy(struct memory_layer *memory);

/* Drops what is queued, without completing it. */
void memory_layer_forget(struct memory_layer *memory);

/* Completes about half of what is queued. Returns whether anything was ready to complete. */
bool memory_layer_work(struct memory_layer *memory);
