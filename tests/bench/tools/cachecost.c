/*
 * cachecost MIB: time the real cache, full, over a layer that keeps nothing, and then the
 * same packing and unpacking over a plain array of that size. Prints lines of "SERIES VALUE".
 * Times are nanoseconds of this thread's processor time for one operation.
 */
#include "cache/cache.h"
#include "tests/bench/draw.h"
#include "tests/bench/rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    OPERATIONS = 40000,
    HOT_PAGES = 256
};

/* Every page has these contents, which pack to about half. */
static uint8_t contents[PAGE_BYTES], packed[PAGE_BYTES], buffer[PAGE_BYTES];
static size_t packed_bytes;

static struct cache *cache;
static struct list queued_below;
static uint32_t next_new_page, recent_pages;
static uint64_t most_anonymous_bytes;

static uint8_t *array;
static uint64_t array_bytes;

static uint64_t any_below(uint64_t limit)
{
    static uint64_t draws;

    return draw(draws++) % limit;
}

static uint64_t cpu_ns(void)
{
    struct timespec time;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static void measure(const char *series, void (*operation)(void))
{
    uint64_t began_ns = cpu_ns();

    for (unsigned i = 0; i < OPERATIONS; i++)
        operation();
    printf("%s %" PRIu64 "\n", series, (cpu_ns() - began_ns) / OPERATIONS);
}

/* From a walk of the page tables: the counters in /proc/self/status are approximate. */
static uint64_t anonymous_bytes(void)
{
    static const char field[] = "Anonymous:";
    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    char line[256];
    uint64_t kib = 0;

    while (file && fgets(line, sizeof(line), file))
        if (strncmp(line, field, strlen(field)) == 0)
            kib = strtoull(line + strlen(field), NULL, 10);
    if (!file || fclose(file) || kib == 0)
        rig_fail("/proc/self/smaps_rollup", "cannot read the resident size");
    return kib * KIB;
}

/* So that this program's stack and buffer are not counted as the cache's. */
__attribute__((noinline)) static void touch_own_memory(void)
{
    uint8_t stack[64 * KIB];

    explicit_bzero(stack, sizeof(stack));
    explicit_bzero(buffer, sizeof(buffer));
}

/* ---- The cache ---- */

static void submit_below(struct layer *layer, struct page_io *io)
{
    (void)layer;
    list_append(&queued_below, &io->link);
}

static void settle(void)
{
    do {
        cache_run(cache, 0);
        while (!list_empty(&queued_below)) {
            struct page_io *io = container_of(list_pop(&queued_below), struct page_io, link);

            if (io->op == PAGE_READ)
                memcpy(io->data, contents, PAGE_BYTES);
            io->packed_bytes = (uint16_t)packed_bytes;
            io->done(io, 0);
        }
    } while (cache_has_work(cache));
}

static void on_done(struct page_io *io, int error)
{
    if (error)
        rig_fail("a request", strerror(-error));
    io->done = NULL;
}

static void request(enum page_op op, uint64_t page)
{
    static struct page_io io;

    io = (struct page_io){.op = op, .page = (uint32_t)page, .done = on_done};
    io.data = op == PAGE_WRITE ? contents : buffer;
    cache_layer(cache)->submit(cache_layer(cache), &io);
    settle();
    if (io.done)
        rig_fail("a request", "it did not complete");
}

static void hit(void)
{
    request(PAGE_READ, next_new_page - 1 - any_below(recent_pages));
}

static void miss(void)
{
    request(PAGE_READ, next_new_page++);
}

static void write_new(void)
{
    request(PAGE_WRITE, next_new_page++);
}

static void hot_hit(void)
{
    request(PAGE_READ, any_below(HOT_PAGES));
}

/* Only a discard can make a hot page miss again. */
static void hot_miss(void)
{
    uint64_t page = any_below(HOT_PAGES);

    request(PAGE_DISCARD, page);
    request(PAGE_READ, page);
}

static void hot_write(void)
{
    request(PAGE_WRITE, any_below(HOT_PAGES));
}

/* Also makes sure that the operation is what its name says. */
static void measure_cache(const char *series, void (*operation)(void), uint64_t misses)
{
    uint64_t before = cache_status(cache).stats.misses;

    measure(series, operation);
    if (cache_status(cache).stats.misses - before != misses)
        rig_fail(series, "the count of misses is not as intended");
    most_anonymous_bytes = max_u64(most_anonymous_bytes, anonymous_bytes());
}

/* Leaves the newest pages in the cache, in an order of use that is not their order in memory. */
static void fill(uint64_t pages)
{
    for (uint64_t i = 0; i < pages; i++)
        write_new();
    recent_pages = (uint32_t)(cache_status(cache).pages * 7 / 8);
    for (uint64_t i = 0; i < recent_pages; i++)
        hit();
}

static void time_cache(uint64_t budget_bytes)
{
    struct layer below = {.submit = submit_below};

    list_init(&queued_below);
    cache = cache_new(&below, &cache_lz4, budget_bytes);
    if (!cache)
        rig_fail("the cache", "cannot reserve its addresses");
    touch_own_memory();

    uint64_t before_bytes = anonymous_bytes(); /* with the cache off */

    if (cache_prepare(cache, budget_bytes, true))
        rig_fail("the cache", "cannot lock its memory");
    cache_set_policy(cache, POLICY_LRU); /* so that it is known which pages hit */
    cache_resize(cache);
    settle();
    next_new_page = HOT_PAGES;
    fill(budget_bytes / packed_bytes);
    measure_cache("hit", hit, 0);
    measure_cache("write", write_new, 0);
    measure_cache("miss", miss, OPERATIONS);
    measure_cache("hot-write", hot_write, 0);
    measure_cache("hot-hit", hot_hit, 0);
    measure_cache("hot-miss", hot_miss, OPERATIONS);
    printf("resident %" PRIu64 "\n", most_anonymous_bytes - before_bytes);
    cache_free(cache);
}

/* ---- The controls ---- */

static uint8_t *any_slot(void)
{
    return array + any_below(array_bytes / packed_bytes) * packed_bytes;
}

static void plain_unpack(void)
{
    memcpy(packed, any_slot(), packed_bytes);
    cache_lz4.unpack(packed, packed_bytes, buffer);
}

static void plain_pack(void)
{
    cache_lz4.pack(contents, packed);
    memcpy(any_slot(), packed, packed_bytes);
}

/* Each address depends on the load before it, as along a list. */
static void plain_load(void)
{
    static uint64_t state;

    state += 1U + array[draw(state) % array_bytes];
}

static void time_controls(uint64_t size_bytes)
{
    array_bytes = size_bytes - size_bytes % packed_bytes;
    array = malloc(array_bytes);
    if (!array)
        rig_fail("the control", "cannot get its memory");
    for (uint64_t at = 0; at < array_bytes; at += packed_bytes)
        memcpy(array + at, packed, packed_bytes);
    measure("unpack", plain_unpack);
    measure("pack", plain_pack);
    measure("load", plain_load);
    free(array);
}

int main(int argc, char **argv)
{
    uint64_t size_bytes = argc == 2 ? strtoull(argv[1], NULL, 10) * MIB : 0;

    if (size_bytes < CACHE_MIN_BYTES) {
        fputs("usage: cachecost MIB\n", stderr);
        return 2;
    }
    for (unsigned i = 0; i < PAGE_BYTES / 2; i++)
        contents[i] = (uint8_t)draw(i);
    packed_bytes = cache_lz4.pack(contents, packed);
    setbuf(stdout, NULL); /* or its buffer would be counted as the cache's */
    time_cache(size_bytes);
    time_controls(size_bytes);
    return 0;
}
