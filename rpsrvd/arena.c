#include "rpsrvd/arena.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    WARM_CHUNKS = 16, /* so that a stack at the edge of a chunk makes no system calls */
};

static size_t whole_chunks(uint64_t bytes)
{
    return (size_t)((bytes + CHUNK_BYTES - 1) / CHUNK_BYTES * CHUNK_BYTES);
}

int arena_init(struct arena *arena, uint64_t chunk_bytes, size_t table_bytes)
{
    size_t count = whole_chunks(chunk_bytes) / CHUNK_BYTES;
    size_t links_bytes = whole_chunks((count + 1) * sizeof(*arena->below));
    size_t size = links_bytes + whole_chunks(table_bytes) + count * CHUNK_BYTES;
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (base == MAP_FAILED)
        return -errno;
    /* The kernel would fill the holes in a huge page, and undo what is given back. */
    madvise(base, size, MADV_NOHUGEPAGE);
    *arena = (struct arena){
        .base = base,
        .size_bytes = size,
        .below = base,
        .table = (uint8_t *)base + links_bytes,
        .chunks = (uint8_t *)base + links_bytes + whole_chunks(table_bytes),
        .chunk_count = (uint32_t)count,
    };
    return 0;
}

void arena_destroy(struct arena *arena)
{
    if (arena->base)
        munmap(arena->base, arena->size_bytes);
}

int arena_lock(struct arena *arena)
{
    arena->locked = mlock2(arena->base, arena->size_bytes, MLOCK_ONFAULT) == 0;
    return arena->locked ? 0 : -errno;
}

void arena_give_back(struct arena *arena, uint8_t *start)
{
    if (madvise(start, CHUNK_BYTES, arena->locked ? MADV_DONTNEED_LOCKED : MADV_DONTNEED) == 0 ||
        !arena->locked)
        return;
    /* Before Linux 5.18, locked memory cannot be dropped in one step. */
    munlock(start, CHUNK_BYTES);
    madvise(start, CHUNK_BYTES, MADV_DONTNEED);
    mlock2(start, CHUNK_BYTES, MLOCK_ONFAULT);
}

static void put(struct arena *arena, struct chunk_stack *stack, uint32_t chunk)
{
    arena->below[chunk] = stack->top;
    stack->top = chunk;
    stack->depth++;
}

static uint32_t take(struct arena *arena, struct chunk_stack *stack)
{
    uint32_t chunk = stack->top;

    stack->top = arena->below[chunk];
    stack->depth--;
    return chunk;
}

bool arena_push(struct arena *arena, struct chunk_stack *stack)
{
    if (arena->warm.top) {
        put(arena, stack, take(arena, &arena->warm));
        return true;
    }
    if (!arena->cold.top && arena->touched == arena->chunk_count)
        return false;
    put(arena, stack, arena->cold.top ? take(arena, &arena->cold) : ++arena->touched);
    /* One call is cheaper than sixteen faults, which take its place on a kernel that lacks it. */
    madvise(arena_top(arena, stack), CHUNK_BYTES, MADV_POPULATE_WRITE);
    return true;
}

void arena_pop(struct arena *arena, struct chunk_stack *stack)
{
    bool keep = arena->warm.depth < WARM_CHUNKS;

    if (!keep)
        arena_give_back(arena, arena_top(arena, stack));
    put(arena, keep ? &arena->warm : &arena->cold, take(arena, stack));
}

void arena_trim(struct arena *arena)
{
    while (arena->warm.top) {
        arena_give_back(arena, arena_top(arena, &arena->warm));
        put(arena, &arena->cold, take(arena, &arena->warm));
    }
}
