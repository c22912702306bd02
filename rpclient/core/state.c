#include "rpclient/core/state.h"

#include "rpclient/disk/disk.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Where each part starts. */
struct offsets {
    size_t stretches, summaries, entries, disk, end;
};

static size_t whole_pages(size_t size)
{
    return (size + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
}

static struct offsets offsets_of(const struct client_config *config)
{
    size_t stretches = (config->size_bytes + config->stretch_bytes - 1) / config->stretch_bytes;
    struct offsets at = {.stretches = sizeof(struct saved_head)};

    at.summaries = whole_pages(at.stretches + stretches * sizeof(stretch_checkpoint));
    at.entries = whole_pages(at.summaries + stretches * sizeof(struct saved_summary));
    at.disk = whole_pages(at.entries + config->size_bytes / PAGE_BYTES * sizeof(uint64_t));
    at.end = at.disk + (config->disk ? whole_pages(disk_state_bytes(config->disk)) : 0);
    return at;
}

size_t state_bytes(const struct client_config *config)
{
    return offsets_of(config).end;
}

int state_open(struct state *state, const struct client_config *config)
{
    struct offsets at = offsets_of(config);
    /* A disk has a private buffer of its own. */
    size_t size = config->state ? at.end : at.disk;
    uint8_t *base = config->state;

    if (!base)
        base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (base == MAP_FAILED)
        return -errno;
    *state = (struct state){
        .head = (void *)base,
        .stretches = (void *)(base + at.stretches),
        .summaries = (void *)(base + at.summaries),
        .entries = base + at.entries,
        .disk = size > at.disk ? base + at.disk : NULL,
        .size_bytes = size,
        .touched = calloc((at.disk - at.entries) / PAGE_BYTES / 64 + 1, sizeof(uint64_t)),
        .is_private = !config->state,
    };
    return state->touched ? 0 : -ENOMEM;
}

void state_close(struct state *state)
{
    free(state->touched);
    if (state->is_private)
        munmap(state->head, state->size_bytes);
}
