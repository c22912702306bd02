/*
 * The transfers of one direction, some for a page and some for a run. Each write has a buffer. All
 * reads share one, which so stays in the CPU's cache.
 */
#pragma once

#include "librpswap/os/export.h"

struct buffers {
    struct list singles, runs; /* those that are free */
    struct list finished;
    struct transfer *transfers;
    uint8_t *bytes;
};

/* Returns 0 or -ENOMEM. Free it in either case. */
int buffers_init(struct buffers *buffers, enum transfer_kind kind);
void buffers_free(struct buffers *buffers);

/* Returns NULL while none of that size is free. */
struct transfer *buffers_take(struct buffers *buffers, struct span span);
void buffers_give_back(struct buffers *buffers, struct transfer *transfer);

/* Returns NULL when there are no more. */
struct transfer *buffers_next_finished(struct buffers *buffers);
