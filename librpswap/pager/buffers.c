#include "librpswap/pager/buffers.h"

#include <errno.h>
#include <stdlib.h>

/* Only writes need buffers of their own, and the bound on memory has room for few. */
enum {
    SINGLES = 16,
    READ_RUNS = 16,
    WRITE_RUNS = 2,
};

int buffers_init(struct buffers *buffers, enum transfer_kind kind)
{
    bool shared = kind == TRANSFER_READ;
    size_t count = SINGLES + (shared ? READ_RUNS : WRITE_RUNS);
    size_t page_count = shared ? TRANSFER_PAGES_MAX : SINGLES + WRITE_RUNS * TRANSFER_PAGES_MAX;

    list_init(&buffers->singles);
    list_init(&buffers->runs);
    list_init(&buffers->finished);
    buffers->transfers = calloc(count, sizeof(*buffers->transfers));
    buffers->bytes = aligned_alloc(PAGE_BYTES, bytes_of_pages(page_count));
    if (!buffers->transfers || !buffers->bytes)
        return -ENOMEM;

    uint8_t *bytes = buffers->bytes;

    for (size_t i = 0; i < count; i++) {
        struct transfer *transfer = &buffers->transfers[i];

        *transfer = (struct transfer){.kind = kind,
                                      .span.count = i < SINGLES ? 1 : TRANSFER_PAGES_MAX,
                                      .bytes = bytes,
                                      .finished = &buffers->finished};
        if (!shared)
            bytes += bytes_of_pages(transfer->span.count);
        buffers_give_back(buffers, transfer);
    }
    return 0;
}

void buffers_free(struct buffers *buffers)
{
    free(buffers->transfers);
    free(buffers->bytes);
}

static struct list *free_list(struct buffers *buffers, struct span span)
{
    return span.count == 1 ? &buffers->singles : &buffers->runs;
}

static struct transfer *pop(struct list *list)
{
    return list_empty(list) ? NULL : container_of(list_pop(list), struct transfer, link);
}

struct transfer *buffers_take(struct buffers *buffers, struct span span)
{
    struct transfer *transfer = pop(free_list(buffers, span));

    if (transfer)
        transfer->span = span;
    return transfer;
}

void buffers_give_back(struct buffers *buffers, struct transfer *transfer)
{
    /* The last one back is the likeliest to be in the CPU's cache. */
    list_prepend(free_list(buffers, transfer->span), &transfer->link);
}

struct transfer *buffers_next_finished(struct buffers *buffers)
{
    return pop(&buffers->finished);
}
