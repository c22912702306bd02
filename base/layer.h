/*
 * The one interface between the client's layers: whole pages, read, written and discarded
 * asynchronously. The NBD server validates requests; the layers below it only assert.
 */
#pragma once

#include "base/list.h"

enum page_op {
    PAGE_READ,
    PAGE_WRITE,
    PAGE_DISCARD, /* the page reads as zeros afterwards */
    PAGE_FLUSH,   /* completes once all writes completed so far are in the backing store */
};

/* The caller owns it and its data, and touches neither between `submit` and `done`. */
struct page_io {
    enum page_op op;
    uint32_t page;
    uint8_t *data;                               /* PAGE_BYTES, for a read or a write */
    void (*done)(struct page_io *io, int error); /* 0 or a negative errno; may submit more */
    bool optional;    /* a read that nobody waits for: it fails with -EAGAIN rather than wait */
    struct list link; /* these two are the layer's */
    uint64_t submitted_ns;
    uint16_t packed_bytes; /* set by a read or write that succeeds: its size compressed, or 0 for
                              zeros */
};

struct layer {
    /*
     * Queues `io`, however many are queued already. The work is done, and `done` is called, from
     * the core's entry points, never from here. A caller has one `io` at most in flight for a page.
     */
    void (*submit)(struct layer *layer, struct page_io *io);
    /* The first page in [first, end) that may not be zero, or `end`. Lets a trim skip holes. */
    uint32_t (*next_used)(struct layer *layer, uint32_t first, uint32_t end);
};
