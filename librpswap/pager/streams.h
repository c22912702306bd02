/* Finds the runs of faults that go through memory in order, and how far to look ahead. */
#pragma once

#include "librpswap/span.h"

enum {
    STREAMS_MAX = 16,
};

struct stream {
    int64_t last;   /* the page of its last fault */
    int64_t step;   /* 1 or -1, and 0 until it has had two */
    uint32_t ahead; /* pages beyond `last` that have been proposed */
    uint32_t window;
    uint64_t stamp; /* of its last fault; 0 if it is unused */
};

/* Zeroed, it is ready. */
struct streams {
    struct stream at[STREAMS_MAX];
    uint64_t last_stamp;
};

/*
 * Notes a fault, and proposes the pages that will be needed next: none at first, and twice as many
 * at each fault of a stream. With a `window_min` it starts at once, and upwards. The
 * pages lie on one side of `page`, and may run past the end of the region.
 */
struct span streams_note(struct streams *streams, uint32_t page, uint32_t window_min,
                         uint32_t window_max);
