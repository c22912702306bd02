#include "librpswap/pager/streams.h"

#include "librpswap/os/export.h"

enum {
    WINDOW_FIRST = 4,
};

static bool continues(const struct stream *stream, int64_t page)
{
    int64_t distance = page - stream->last;

    if (stream->stamp == 0)
        return false;
    if (stream->step == 0)
        return distance == 1 || distance == -1;
    return distance * stream->step > 0 && distance * stream->step <= stream->ahead + 1;
}

/* Moves the page's stream up to it, or starts one in place of the stalest. */
static struct stream *follow(struct streams *streams, int64_t page)
{
    struct stream *stalest = streams->at;

    for (struct stream *stream = streams->at; stream < streams->at + STREAMS_MAX; stream++) {
        if (continues(stream, page)) {
            stream->step = page > stream->last ? 1 : -1;
            stream->ahead =
                (uint32_t)excess(stream->ahead, (uint64_t)((page - stream->last) * stream->step));
            stream->window = stream->window ? 2 * stream->window : WINDOW_FIRST;
            stream->last = page;
            return stream;
        }
        if (stream->stamp < stalest->stamp)
            stalest = stream;
    }
    *stalest = (struct stream){.last = page};
    return stalest;
}

struct span streams_note(struct streams *streams, uint32_t page, uint32_t window_min,
                         uint32_t window_max)
{
    struct stream *stream = follow(streams, page);

    stream->stamp = ++streams->last_stamp;
    if (window_min > 0 && stream->step == 0)
        stream->step = 1;
    stream->window = (uint32_t)min_u64(max_u64(stream->window, window_min), window_max);

    /* It grows by whole requests, which a few pages at each fault would not fill. */
    uint32_t unit = (uint32_t)min_u64(max_u64(stream->window / 2, 1), TRANSFER_PAGES_MAX);

    stream->ahead += (uint32_t)excess(stream->window, stream->ahead) / unit * unit;
    if (stream->step < 0)
        return span_before((struct span){(uint32_t)excess(page, stream->ahead), stream->ahead},
                           page);
    return (struct span){page + 1, stream->ahead};
}
