/*
 * The lender's memory: one mapping, reserved at start, that is resident only where it is in use.
 * It is handed out in chunks, which their users keep in stacks.
 *
 * A kernel that refuses to overcommit charges a private mapping in full against its commit limit.
 * A strict arena therefore keeps its chunks in a memory file, which is charged page by page. For
 * what it has promised but not yet filled it holds a deposit, a mapping that is charged and never
 * touched, so that no other program can take that part of the limit first.
 */
#pragma once

#include "base/base.h"

enum {
    CHUNK_BYTES = 64 * 1024,
};

/* Chunks are numbered from 1, so a zeroed stack is empty. */
struct chunk_stack {
    uint32_t top, depth;
};

struct arena {
    uint8_t *base;
    size_t size_bytes;
    uint8_t *table;  /* a region for the user's index, zero until written */
    uint32_t *below; /* for each chunk, the next one down in its stack */
    uint8_t *chunks;
    uint32_t chunk_count, touched;
    struct chunk_stack warm, cold; /* free chunks that are still resident, and those that are not */
    bool locked, strict;
    /* The rest serve only a strict arena. */
    int file_fd;
    void *deposit;
    uint64_t deposit_bytes, promised_bytes;
};

/* Returns 0 or a negative errno. */
int arena_init(struct arena *arena, uint64_t chunk_bytes, size_t table_bytes, bool strict);
void arena_destroy(struct arena *arena);

/* Keeps whatever is resident out of swap. Returns 0 or a negative errno. */
int arena_lock(struct arena *arena);

/*
 * Secures the commit for `bytes` of chunks in all, in place of any earlier promise. Returns 0, or a
 * negative errno if the commit limit refuses; the earlier promise then stands.
 */
int arena_promise(struct arena *arena, uint64_t bytes);

/* Puts a fresh chunk on `stack`. Returns false when none is left. */
bool arena_push(struct arena *arena, struct chunk_stack *stack);
void arena_pop(struct arena *arena, struct chunk_stack *stack);

/* Gives back one of the free chunks that are kept at hand. Returns whether any are left. */
bool arena_trim(struct arena *arena);

/* Returns an aligned chunk's worth of the table to the system. */
void arena_give_back(struct arena *arena, uint8_t *start);

static inline uint64_t arena_resident_bytes(const struct arena *arena)
{
    return (uint64_t)(arena->touched - arena->cold.depth) * CHUNK_BYTES;
}

static inline uint8_t *arena_top(const struct arena *arena, const struct chunk_stack *stack)
{
    return arena->chunks + (size_t)(stack->top - 1) * CHUNK_BYTES;
}
