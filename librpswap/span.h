/* Consecutive pages. A page has the same number in a region and on its export. */
#pragma once

#include "base/base.h"

struct span {
    uint32_t first, count;
};

static inline struct span span_of_page(uint32_t page)
{
    return (struct span){page, 1};
}

static inline uint32_t span_end(struct span span)
{
    return span.first + span.count;
}

/* The part of it that comes before the page `end`. */
static inline struct span span_before(struct span span, uint32_t end)
{
    return (struct span){span.first, (uint32_t)min_u64(span.count, excess(end, span.first))};
}

static inline uint64_t bytes_of_pages(uint64_t count)
{
    return count * PAGE_BYTES;
}
