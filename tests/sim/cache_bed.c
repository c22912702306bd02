#include "tests/sim/cache_bed.h"
#include "cache/entry.h"

#include "tests/sim/heap.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

enum {
    LIMIT_BYTES = IO_TABLE_BYTES + BED_SEGMENTS_MAX * SEGMENT_BYTES,
    SETTLE_STEPS_MAX = 100000,
};

/* Odd serials are writes, and even ones leave zeros. */
static void cook(const struct cache_bed *bed, uint32_t serial, uint8_t bytes[PAGE_BYTES])
{
    struct rng rng = {serial};

    memset(bytes, 0, PAGE_BYTES);
    if (serial % 2)
        rng_fill(&rng, bytes,
                 bed->incompressible ? PAGE_BYTES : min_u64(rng_range(&rng, 8, 5000), PAGE_BYTES));
    if (serial % 2)
        memcpy(bytes, &serial, sizeof(serial));
}

static void check_bytes(const struct cache_bed *bed, const struct page_io *io, uint32_t serial)
{
    uint8_t expected[PAGE_BYTES];

    cook(bed, serial, expected);
    if (memcmp(io->data, expected, PAGE_BYTES) != 0)
        fail_msg("page %u is not write %u", io->page, serial);
}

static void below_submit(struct layer *layer, struct page_io *io)
{
    struct cache_bed *bed = container_of(layer, struct cache_bed, below);

    if (io->op != PAGE_FLUSH) {
        assert_false(bed->pages[io->page].busy_below);
        bed->pages[io->page].busy_below = true;
    }
    bed->held[bed->held_count++] = io;
}

static uint32_t below_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    const struct cache_bed *bed = container_of(layer, struct cache_bed, below);

    while (first < end && bed->pages[first].below % 2 == 0)
        first++;
    return first;
}

static void apply(struct cache_bed *bed, struct page_io *io)
{
    struct bed_page *page = &bed->pages[io->page];
    uint32_t serial = page->pending;

    if (io->op == PAGE_READ) {
        cook(bed, page->below, io->data);
        return;
    }
    if (io->op == PAGE_WRITE) {
        memcpy(&serial, io->data, sizeof(serial));
        check_bytes(bed, io, serial);
    }
    assert_true(serial >= page->below);
    page->below = serial;
}

bool bed_land_any(struct cache_bed *bed)
{
    if (bed->held_count == 0)
        return false;

    unsigned index = rng_below(&bed->rng, bed->held_count);
    struct page_io *io = bed->held[index];
    bool fails = io->op <= PAGE_WRITE && rng_chance(&bed->rng, bed->fail_percent);

    bed->held[index] = bed->held[--bed->held_count];
    bed->may_fail |= fails;
    if (io->op != PAGE_FLUSH) {
        struct bed_page *page = &bed->pages[io->page];

        page->busy_below = false;
        /* A write-out that fails may have taken effect all the same. */
        if (!fails || (io != &page->io && rng_chance(&bed->rng, 50)))
            apply(bed, io);
    }
    IN_CORE(io->done(io, fails ? -EIO : 0));
    return true;
}

static void on_page_done(struct page_io *io, int error)
{
    struct bed_page *page = container_of(io, struct bed_page, io);

    assert_true(page->busy && (!error || page->bed->may_fail));
    page->busy = false;
    page->bed->in_flight--;
    if (!error && io->op == PAGE_READ)
        check_bytes(page->bed, io, page->acknowledged);
    else if (!error)
        page->acknowledged = page->pending;
    memset(page->data, 0xee, PAGE_BYTES);
}

static void submit(struct cache_bed *bed, struct page_io *io)
{
    struct layer *layer = cache_layer(bed->cache);
    unsigned in_flight = ++bed->in_flight;

    IN_CORE(layer->submit(layer, io));
    assert_int_equal(bed->in_flight, in_flight);
}

void bed_submit(struct cache_bed *bed, enum page_op op, uint32_t number)
{
    struct bed_page *page = &bed->pages[number];

    if (page->busy)
        return;
    page->bed = bed;
    page->busy = true;
    page->io = (struct page_io){.op = op, .page = number, .data = page->data, .done = on_page_done};
    page->pending = (bed->serial += 2) + (op == PAGE_WRITE);
    if (op == PAGE_WRITE)
        cook(bed, page->pending, page->data);
    submit(bed, &page->io);
}

static bool is_being_discarded(const struct bed_page *page)
{
    return page->busy && page->io.op == PAGE_DISCARD;
}

static void on_flush_done(struct page_io *io, int error)
{
    struct bed_flush *flush = container_of(io, struct bed_flush, io);
    struct cache_bed *bed = flush->bed;

    assert_true(flush->busy && (!error || bed->may_fail));
    flush->busy = false;
    bed->in_flight--;
    for (uint32_t i = 0; !error && i < BED_PAGES; i++)
        if (bed->pages[i].below < flush->owed[i] && !is_being_discarded(&bed->pages[i]))
            fail_msg("a flush completed without write %u of page %u", flush->owed[i], i);
}

void bed_flush(struct cache_bed *bed, unsigned index)
{
    struct bed_flush *flush = &bed->flushes[index];

    if (flush->busy)
        return;
    flush->bed = bed;
    flush->busy = true;
    flush->io = (struct page_io){.op = PAGE_FLUSH, .done = on_flush_done};
    for (uint32_t i = 0; i < BED_PAGES; i++)
        flush->owed[i] = bed->pages[i].acknowledged;
    submit(bed, &flush->io);
}

void bed_resize(struct cache_bed *bed, unsigned segments)
{
    uint64_t budget_bytes = segments ? IO_TABLE_BYTES + (uint64_t)segments * SEGMENT_BYTES : 0;

    if (cache_status(bed->cache).resizing)
        return;
    bed->allowed_bytes = max_u64(bed->budget_bytes, budget_bytes);
    bed->budget_bytes = budget_bytes;
    assert_int_equal(cache_prepare(bed->cache, budget_bytes, false), 0);
    IN_CORE(cache_resize(bed->cache));
}

bool bed_run(struct cache_bed *bed)
{
    if (!cache_has_work(bed->cache) && bed->now < bed->deadline)
        return false;
    IN_CORE(bed->deadline = cache_run(bed->cache, bed->now));
    return true;
}

static bool await_deadline(struct cache_bed *bed)
{
    if (bed->deadline == NEVER)
        return false;
    bed->now = bed->deadline;
    return true;
}

void bed_settle(struct cache_bed *bed)
{
    bed->fail_percent = 0;
    for (unsigned steps = 0; bed_run(bed) || bed_land_any(bed) || await_deadline(bed); steps++)
        assert_true(steps < SETTLE_STEPS_MAX);
    assert_int_equal(bed->in_flight, 0);
    assert_false(cache_status(bed->cache).resizing);
    bed->may_fail = false;
}

void bed_do(struct cache_bed *bed, enum page_op op, uint32_t page)
{
    bed_submit(bed, op, page);
    bed_settle(bed);
}

static uint64_t resident_bytes(const struct cache_bed *bed)
{
    unsigned char resident[LIMIT_BYTES / PAGE_BYTES] = {0};
    uint64_t count = 0;

    assert_int_equal(mincore(bed->cache->memory.base, LIMIT_BYTES, resident), 0);
    for (size_t i = 0; i < sizeof(resident); i++)
        count += resident[i] & 1U;
    return count * (uint64_t)sysconf(_SC_PAGESIZE);
}

static void audit_budget(const struct cache_bed *bed)
{
    struct cache_status status = cache_status(bed->cache);
    uint64_t allowed_bytes = status.resizing ? bed->allowed_bytes : bed->budget_bytes;

    assert_true(status.budget_bytes <= allowed_bytes);
    assert_true(status.used_bytes <= excess(status.budget_bytes, IO_TABLE_BYTES));
    assert_true(resident_bytes(bed) <= status.budget_bytes);
    if (status.resizing)
        return;
    assert_int_equal(status.budget_bytes, bed->budget_bytes);
    assert_int_equal(status.used_bytes / sizeof(struct block) + bed->cache->memory.free_blocks,
                     total_blocks(bed->cache));
}

void bed_audit(struct cache_bed *bed)
{
    struct layer *layer = cache_layer(bed->cache);
    uint32_t used = layer->next_used(layer, 0, BED_PAGES);

    audit_budget(bed);
    for (uint32_t i = 0; i < BED_PAGES; i++) {
        const struct bed_page *page = &bed->pages[i];
        const struct entry *entry = entry_find(bed->cache, i);

        if (used < i)
            used = layer->next_used(layer, i, BED_PAGES);
        if (is_being_discarded(page))
            continue;
        if (page->acknowledged % 2 && used != i)
            fail_msg("page %u is written, but counts as a hole", i);
        if (page->below != page->acknowledged && !(entry && entry_is_unclean(entry)))
            fail_msg("write %u of page %u is neither dirty nor below", page->acknowledged, i);
    }
}

struct cache_bed *bed_new(uint64_t seed, unsigned segments)
{
    struct cache_bed *bed = calloc(1, sizeof(*bed));

    assert_non_null(bed);
    bed->rng.state = seed;
    bed->deadline = NEVER;
    bed->below = (struct layer){below_submit, below_next_used};
    bed->cache = cache_new(&bed->below, &cache_lz4, LIMIT_BYTES);
    assert_non_null(bed->cache);
    bed_resize(bed, segments);
    bed_settle(bed);
    return bed;
}

void bed_free(struct cache_bed *bed)
{
    bed_audit(bed);
    assert_int_equal(heap_allocations(), 0);
    cache_free(bed->cache);
    free(bed);
}
