#include "rpsrvd/store/arena.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    WARM_CHUNKS = 16, /* so that a stack at the edge of a chunk makes no system calls */
};

static size_t whole_chunks(uint64_t bytes)
{
    return (size_t)((bytes + CHUNK_BYTES - 1) / CHUNK_BYTES * CHUNK_BYTES);
}

/* Makes part of the mapping usable: as the start of the file `fd`, or as private memory for -1. */
static int map_part(uint8_t *start, size_t size, int fd)
{
    int kind = fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;

    if (mmap(start, size, PROT_READ | PROT_WRITE, kind | MAP_FIXED, fd, 0) == MAP_FAILED)
        return -errno;
    /* The kernel would fill the holes in a huge page, and undo what is given back. */
    madvise(start, size, MADV_NOHUGEPAGE);
    return 0;
}

static int map_parts(struct arena *arena)
{
    size_t chunk_bytes = (size_t)arena->chunk_count * CHUNK_BYTES;

    if (arena->strict) {
        arena->file_fd = memfd_create("rpswap-store", MFD_CLOEXEC);
        if (arena->file_fd < 0 || ftruncate(arena->file_fd, (off_t)chunk_bytes) < 0)
            return -errno;
    }

    int error = map_part(arena->base, arena->size_bytes - chunk_bytes, -1);

    return error ? error : map_part(arena->chunks, chunk_bytes, arena->file_fd);
}

int arena_init(struct arena *arena, uint64_t chunk_bytes, size_t table_bytes, bool strict)
{
    size_t count = whole_chunks(chunk_bytes) / CHUNK_BYTES;
    size_t links_bytes = whole_chunks((count + 1) * sizeof(*arena->below));
    size_t size = links_bytes + whole_chunks(table_bytes) + count * CHUNK_BYTES;
    void *base = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (base == MAP_FAILED)
        return -errno;
    *arena = (struct arena){
        .base = base,
        .size_bytes = size,
        .below = base,
        .table = (uint8_t *)base + links_bytes,
        .chunks = (uint8_t *)base + links_bytes + whole_chunks(table_bytes),
        .chunk_count = (uint32_t)count,
        .strict = strict,
        .file_fd = -1,
    };

    int error = map_parts(arena);

    if (error)
        arena_destroy(arena);
    return error;
}

static int resize_deposit(struct arena *arena, uint64_t bytes)
{
    void *deposit = NULL;

    if (bytes == arena->deposit_bytes)
        return 0;
    if (bytes == 0)
        munmap(arena->deposit, arena->deposit_bytes);
    else if (arena->deposit)
        deposit = mremap(arena->deposit, arena->deposit_bytes, bytes, MREMAP_MAYMOVE);
    else
        deposit = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (deposit == MAP_FAILED)
        return -errno;
    arena->deposit = deposit;
    arena->deposit_bytes = bytes;
    return 0;
}

void arena_destroy(struct arena *arena)
{
    if (!arena->base)
        return;
    resize_deposit(arena, 0);
    munmap(arena->base, arena->size_bytes);
    if (arena->file_fd >= 0)
        close(arena->file_fd);
    arena->base = NULL;
}

/* Makes the deposit what the promise lacks, beside the resident chunks. */
static int settle_deposit(struct arena *arena)
{
    return resize_deposit(arena, excess(arena->promised_bytes, arena_resident_bytes(arena)));
}

int arena_promise(struct arena *arena, uint64_t bytes)
{
    uint64_t before_bytes = arena->promised_bytes;

    if (!arena->strict)
        return 0;
    arena->promised_bytes = whole_chunks(bytes);

    int error = settle_deposit(arena);

    if (error)
        arena->promised_bytes = min_u64(arena->promised_bytes, before_bytes);
    return error;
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

/* Applies fallocate()'s `mode` to the top chunk of `stack`, in a strict arena's file. */
static int allot(struct arena *arena, const struct chunk_stack *stack, int mode)
{
    off_t offset = arena_top(arena, stack) - arena->chunks;

    return fallocate(arena->file_fd, mode, offset, CHUNK_BYTES) < 0 ? -errno : 0;
}

/* Gives the top chunk of `stack` back to the system. */
static void cool(struct arena *arena, struct chunk_stack *stack)
{
    if (arena->strict)
        allot(arena, stack, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
    else
        arena_give_back(arena, arena_top(arena, stack));
    put(arena, &arena->cold, take(arena, stack));
    settle_deposit(arena);
}

/*
 * Has the deposit pay for a fresh chunk. Programs that may draw on the kernel's reserves can have
 * put the commit above our own limit, and then it takes more of the deposit than the chunk's worth.
 */
static int pay_for_top(struct arena *arena, const struct chunk_stack *stack)
{
    settle_deposit(arena);
    for (uint64_t extra_bytes = CHUNK_BYTES;; extra_bytes *= 2) {
        int error = allot(arena, stack, 0);

        if (!error || arena->deposit_bytes == 0 ||
            resize_deposit(arena, excess(arena->deposit_bytes, extra_bytes)) < 0)
            return error;
    }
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
    /* A refusal must come here: in a fault it would be SIGBUS. */
    if (arena->strict && pay_for_top(arena, stack) < 0) {
        cool(arena, stack);
        return false;
    }
    /* One call is cheaper than sixteen faults, which take its place on a kernel that lacks it. */
    madvise(arena_top(arena, stack), CHUNK_BYTES, MADV_POPULATE_WRITE);
    return true;
}

void arena_pop(struct arena *arena, struct chunk_stack *stack)
{
    if (arena->warm.depth < WARM_CHUNKS)
        put(arena, &arena->warm, take(arena, stack));
    else
        cool(arena, stack);
}

bool arena_trim(struct arena *arena)
{
    if (arena->warm.top)
        cool(arena, &arena->warm);
    return arena->warm.top != 0;
}
