#include "cache/memory.h"

#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/group.h"
#include "cache/saved.h"

#include <assert.h>
#include <errno.h>
#include <string.h>
#include <sys/mman.h>

static_assert(sizeof(struct segment) == SEGMENT_BYTES, "a segment is filled exactly");
static_assert(sizeof(struct io_table) <= IO_TABLE_BYTES, "the I/O table fits");
static_assert(IO_TABLE_BYTES + SEGMENT_BYTES == CACHE_MIN_BYTES, "the least budget has a segment");

/* With `at`, it gives back whatever was there. */
static void *reserve(void *at, size_t size)
{
    return mmap(at, size, PROT_NONE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (at ? MAP_FIXED : 0), -1, 0);
}

static uint64_t bytes_for(uint32_t segments)
{
    return segments ? IO_TABLE_BYTES + (uint64_t)segments * SEGMENT_BYTES : 0;
}

/* Leaves what a shared mapping holds as it is. */
static void let_go(uint8_t *start, size_t size)
{
    munlock(start, size);
    mprotect(start, size, PROT_NONE);
}

static void release(const struct memory *memory, uint64_t offset, size_t size)
{
    uint8_t *start = memory->base + offset;

    if (size == 0)
        return;
    if (!memory->shared) {
        reserve(start, size);
        return;
    }
    /* A hole can be punched only through a mapping that is writable and not locked. */
    munlock(start, size);
    mprotect(start, size, PROT_READ | PROT_WRITE);
    madvise(start, size, MADV_REMOVE);
    mprotect(start, size, PROT_NONE);
}

void memory_release_segments(struct cache *cache, uint32_t first, uint32_t end)
{
    release(&cache->memory, IO_TABLE_BYTES + (uint64_t)first * SEGMENT_BYTES,
            excess(end, first) * SEGMENT_BYTES);
}

int memory_init(struct memory *memory, uint64_t limit_bytes)
{
    limit_bytes = max_u64(limit_bytes, CACHE_MIN_BYTES);

    void *base = reserve(NULL, limit_bytes);

    if (base == MAP_FAILED)
        return -errno;
    *memory = (struct memory){.base = base, .limit_bytes = limit_bytes};
    list_init(&memory->free);
    return 0;
}

void memory_destroy(struct memory *memory)
{
    if (!memory->shared)
        munmap(memory->base, memory->limit_bytes);
}

void memory_share(struct memory *memory, void *base)
{
    memory_destroy(memory);
    memory->base = base;
    memory->shared = true;
}

uint64_t memory_held_bytes(const struct cache *cache)
{
    const struct memory *memory = &cache->memory;
    uint64_t segments = max_u64(memory->segments + memory->retiring, memory->wanted);

    return memory->has_io_table ? IO_TABLE_BYTES + segments * SEGMENT_BYTES : 0;
}

static int commit(uint8_t *start, size_t size, bool lock)
{
    /*
     * Under mlockall(), mprotect() would fault it all in while holding the address space's lock.
     * That can wait for swap, and so for the serving thread, which may need the lock.
     */
    munlock(start, size);
    if (mprotect(start, size, PROT_READ | PROT_WRITE))
        return -errno;
    for (size_t done = 0; lock && done < size; done += SEGMENT_BYTES)
        if (mlock(start + done, SEGMENT_BYTES))
            return -errno;
    return 0;
}

static uint32_t segments_in(uint64_t budget_bytes)
{
    return (uint32_t)(excess(budget_bytes, IO_TABLE_BYTES) / SEGMENT_BYTES);
}

int cache_follow(struct cache *cache, uint64_t budget_bytes, bool lock)
{
    struct memory *memory = &cache->memory;
    uint64_t bytes = bytes_for(segments_in(budget_bytes));
    uint64_t kept = lock == memory->follows_locked ? min_u64(bytes, memory->followed_bytes) : 0;

    if (budget_bytes > memory->limit_bytes)
        return -EINVAL;
    let_go(memory->base + kept, memory->followed_bytes - kept);

    int error = commit(memory->base + kept, bytes - kept, lock);

    if (error)
        let_go(memory->base + kept, bytes - kept);
    memory->followed_bytes = error ? kept : bytes;
    memory->follows_locked = lock;
    return error;
}

int memory_take_over(struct memory *memory, uint32_t extent)
{
    uint64_t bytes = bytes_for(extent), kept = min_u64(bytes, memory->followed_bytes);

    if (bytes > memory->limit_bytes)
        return -ENOMEM;
    /* Pages that might be swapped out are better than pages that are lost. */
    if (commit(memory->base + kept, bytes - kept, memory->follows_locked) &&
        commit(memory->base + kept, bytes - kept, false))
        return -ENOMEM;
    release(memory, bytes, memory->limit_bytes - bytes);
    return 0;
}

/* Between resizes `wanted` stands still, so another thread may read it. */
int cache_prepare(struct cache *cache, uint64_t budget_bytes, bool lock)
{
    struct memory *memory = &cache->memory;
    uint32_t segments = segments_in(budget_bytes);
    uint64_t held_bytes = memory_held_bytes(cache);
    size_t size = excess(bytes_for(segments), held_bytes);

    if (budget_bytes > memory->limit_bytes || (budget_bytes && budget_bytes < CACHE_MIN_BYTES))
        return -EINVAL;
    if (cache_is_barred(cache))
        return -EBUSY;

    int error = size ? commit(memory->base + held_bytes, size, lock) : 0;

    if (error) {
        release(memory, held_bytes, size);
        return error;
    }
    memory->prepared = segments;
    return 0;
}

void cache_resize(struct cache *cache)
{
    struct memory *memory = &cache->memory;
    uint32_t before = memory->wanted;

    if (cache_is_barred(cache))
        return;
    memory->wanted = memory->prepared;
    saved_update(cache);
    /* A successor may have yet to adopt them all. */
    memory_release_segments(
        cache, (uint32_t)max_u64(memory->segments + memory->retiring, memory->wanted), before);
    if (memory->wanted > 0 && !memory->has_io_table) {
        memory->has_io_table = true;
        backing_init(cache);
    }
}

bool memory_is_resizing(const struct cache *cache)
{
    const struct memory *memory = &cache->memory;

    return memory->segments != memory->wanted || memory->retiring ||
           (memory->has_io_table && memory->wanted == 0);
}

bool memory_has_work(const struct cache *cache)
{
    const struct memory *memory = &cache->memory;

    if (memory->retiring)
        return memory->retry_retire;
    return memory->segments != memory->wanted ||
           (memory_is_resizing(cache) && backing_in_flight(cache) == 0);
}

void memory_clear_tables(struct segment *segment)
{
    memset(segment, 0, offsetof(struct segment, blocks));
}

static void adopt(struct cache *cache)
{
    struct segment *segment = segment_at(cache, cache->memory.segments++);

    memory_clear_tables(segment);
    for (unsigned i = SEGMENT_BLOCKS; i-- > 0;)
        entry_free_block(cache, &segment->blocks[i]);
    entries_spread(cache);
    groups_reset(cache);
}

static void begin_retiring(struct cache *cache)
{
    struct memory *memory = &cache->memory;
    struct segment *segment = segment_at(cache, --memory->segments);

    for (unsigned i = 0; i < SEGMENT_BLOCKS; i++) {
        if (!segment->blocks[i].owner) {
            list_remove(&segment->blocks[i].free);
            memory->free_blocks--;
        }
    }
    memory->retiring = true;
    groups_reset(cache);
}

/* Sends away whatever has a block in the segment. Returns whether it is empty. */
static bool vacate(struct cache *cache, struct segment *segment)
{
    bool empty = true;

    for (unsigned i = 0; i < SEGMENT_BLOCKS; i++) {
        struct entry *entry = segment->blocks[i].owner;

        if (entry && !entry_is_unclean(entry))
            entry_drop(cache, entry);
        else if (entry && entry->place == PLACE_DIRTY)
            entry_move(cache, entry, PLACE_OUTGOING);
        empty &= !segment->blocks[i].owner;
    }
    return empty;
}

static void retire(struct cache *cache)
{
    struct memory *memory = &cache->memory;
    struct segment *segment = segment_at(cache, memory->segments);

    if (vacate(cache, segment)) {
        entries_gather(cache);
        memory->retiring = false;
        saved_update(cache);
        if (memory->segments >= memory->wanted)
            memory_release_segments(cache, memory->segments, memory->segments + 1);
    }
    memory->retry_retire = false;
}

void memory_step(struct cache *cache)
{
    struct memory *memory = &cache->memory;

    if (!memory_has_work(cache))
        return;
    if (!memory->retiring && memory->segments > memory->wanted)
        begin_retiring(cache);
    if (memory->retiring) {
        retire(cache);
    } else if (memory->segments < memory->wanted) {
        adopt(cache);
    } else {
        release(memory, 0, IO_TABLE_BYTES);
        memory->has_io_table = false;
    }
}
