#include "cache/memory.h"

#include "cache/backing.h"
#include "cache/entry.h"
#include "cache/group.h"

#include <assert.h>
#include <errno.h>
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
    munmap(memory->base, memory->limit_bytes);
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

/* Between resizes `wanted` stands still, so another thread may read it. */
int cache_prepare(struct cache *cache, uint64_t budget_bytes, bool lock)
{
    struct memory *memory = &cache->memory;
    uint32_t segments = (uint32_t)(excess(budget_bytes, IO_TABLE_BYTES) / SEGMENT_BYTES);
    uint8_t *start = memory->base + bytes_for(memory->wanted);
    size_t size = excess(bytes_for(segments), bytes_for(memory->wanted));

    if (budget_bytes > memory->limit_bytes || (budget_bytes && budget_bytes < CACHE_MIN_BYTES))
        return -EINVAL;
    int error = size ? commit(start, size, lock) : 0;

    if (error) {

        reserve(start, size);
        return error;
    }
    memory->prepared = segments;
    return 0;
}

void cache_resize(struct cache *cache)
{
    struct memory *memory = &cache->memory;

    memory->wanted = memory->prepared;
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

static void adopt(struct cache *cache)
{
    struct segment *segment = segment_at(cache, cache->memory.segments++);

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
        reserve(segment, SEGMENT_BYTES);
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
        reserve(memory->base, IO_TABLE_BYTES);
        memory->has_io_table = false;
    }
}

int cache_follow(struct cache *cache, uint64_t budget_bytes, bool lock)
{
    (void)lock;
    return budget_bytes > cache->memory.limit_bytes ? -EINVAL : 0;
}
