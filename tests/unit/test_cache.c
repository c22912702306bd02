/* Directed cases for the cache. tests/sim/cache_bed.c checks each read and flush besides. */
#include "cache/entry.h"
#include "cache/group.h"
#include "tests/sim/cache_bed.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum {
    POOL_PAGES = 40, /* that do not compress, in one segment */
    STREAM_PAGES = 4000,
};

static struct cache_bed *start(unsigned segments, enum cache_policy policy)
{
    struct cache_bed *bed = bed_new(1, segments);

    bed->incompressible = true;
    cache_set_policy(bed->cache, policy);
    return bed;
}

static void sweep(struct cache_bed *bed, enum page_op op, uint32_t first, uint32_t end)
{
    for (uint32_t page = first; page < end; page++)
        bed_do(bed, op, page);
}

static void flush(struct cache_bed *bed)
{
    bed_flush(bed, 0);
    bed_settle(bed);
}

static bool is_in_pool(const struct cache_bed *bed, uint32_t page)
{
    const struct entry *entry = entry_find(bed->cache, page);

    return entry && (entry->place == PLACE_CLEAN || entry->place == PLACE_DIRTY);
}

/* Fills the pool in order, all dirty but for one page, reads page 0, and writes one page more. */
static uint32_t victim_of(enum cache_policy policy, uint32_t clean_page)
{
    struct cache_bed *bed = start(1, policy);
    uint32_t victim = 0;

    bed_do(bed, PAGE_WRITE, clean_page);
    bed_resize(bed, 0);
    bed_settle(bed);
    bed_resize(bed, 1);
    for (uint32_t page = 0; page < POOL_PAGES; page++)
        bed_do(bed, page == clean_page ? PAGE_READ : PAGE_WRITE, page);
    bed_do(bed, PAGE_READ, 0);
    bed_do(bed, PAGE_WRITE, POOL_PAGES);
    while (is_in_pool(bed, victim))
        victim++;
    for (uint32_t page = victim + 1; page <= POOL_PAGES; page++)
        assert_true(is_in_pool(bed, page));
    bed_free(bed);
    return victim;
}

static void each_policy_has_its_victim(void **state)
{
    (void)state;
    assert_int_equal(victim_of(POLICY_LRU, 30), 1);
    assert_int_equal(victim_of(POLICY_MRU, 30), POOL_PAGES);
    assert_int_equal(victim_of(POLICY_FIFO, 30), 0);
    assert_int_equal(victim_of(POLICY_CLEAN_FIRST, 30), 30);
    assert_int_equal(victim_of(POLICY_WEIGHTED, 30), 0);
    assert_int_equal(victim_of(POLICY_WEIGHTED, 3), 3);
}

static unsigned friends_on_side(const struct cache_bed *bed, uint32_t page, bool forward)
{
    uint32_t place;
    unsigned count = 0;

    assert_non_null(group_find(bed->cache, page, &place));
    while (group_step(bed->cache, &place, forward))
        count++;
    return count;
}

static void a_rewrite_splits_its_group(void **state)
{
    struct cache_bed *bed = start(1, POLICY_LRU);

    (void)state;
    sweep(bed, PAGE_WRITE, 0, 10);
    flush(bed);
    assert_int_equal(friends_on_side(bed, 0, true), 9);
    bed_do(bed, PAGE_WRITE, 4);
    flush(bed);
    assert_int_equal(friends_on_side(bed, 0, true), 3);
    assert_int_equal(friends_on_side(bed, 9, false), 4);
    assert_int_equal(friends_on_side(bed, 4, false) + friends_on_side(bed, 4, true), 0);
    bed_free(bed);
}

static struct cache_bed *start_stream(void)
{
    struct cache_bed *bed = start(4, POLICY_LRU);

    sweep(bed, PAGE_WRITE, 0, STREAM_PAGES);
    sweep(bed, PAGE_READ, 0, STREAM_PAGES / 2);
    return bed;
}

static void prefetch_is_on_for_a_stream_and_off_for_random_reads(void **state)
{
    struct cache_bed *bed = start_stream();
    struct cache_status status = cache_status(bed->cache);

    (void)state;
    assert_true(status.prefetch_depth > 0);
    assert_true(status.stats.misses < STREAM_PAGES / 4);
    for (unsigned i = 0; i < 4000; i++)
        bed_do(bed, PAGE_READ, rng_below(&bed->rng, STREAM_PAGES));
    assert_in_range(cache_status(bed->cache).stats.prefetched - status.stats.prefetched, 0,
                    4000 / 20);
    bed_free(bed);
}

/* Reads on until a prefetch is held below, and returns its page. */
static uint32_t catch_prefetch(struct cache_bed *bed)
{
    for (uint32_t page = STREAM_PAGES / 2; page < STREAM_PAGES; page++) {
        bed_submit(bed, PAGE_READ, page);
        bed_run(bed);
        for (unsigned i = 0; i < bed->held_count; i++)
            if (bed->held[i]->op == PAGE_READ && bed->held[i]->page != page)
                return bed->held[i]->page;
        bed_settle(bed);
    }
    fail_msg("nothing was prefetched");
    return 0;
}

static void change_prefetched_page(enum page_op op, bool landed)
{
    struct cache_bed *bed = start_stream();
    uint32_t page = catch_prefetch(bed);

    if (landed)
        bed_settle(bed);
    bed_submit(bed, op, page);
    bed_flush(bed, 0);
    bed_settle(bed);
    bed_do(bed, PAGE_READ, page);
    sweep(bed, PAGE_READ, 0, STREAM_PAGES);
    bed_free(bed);
}

static void a_prefetched_page_never_hides_a_newer_write(void **state)
{
    (void)state;
    change_prefetched_page(PAGE_WRITE, false);
    change_prefetched_page(PAGE_WRITE, true);
    change_prefetched_page(PAGE_DISCARD, false);
    change_prefetched_page(PAGE_DISCARD, true);
}

static void rewrites_cannot_hold_up_a_flush(void **state)
{
    struct cache_bed *bed = start(1, POLICY_LRU);

    (void)state;
    bed_do(bed, PAGE_WRITE, 0);
    bed_flush(bed, 0);
    for (unsigned round = 0; round < 20; round++) {
        bed_run(bed);
        bed_submit(bed, PAGE_WRITE, 0);
        bed_run(bed);
        bed_land_any(bed);
    }
    assert_false(bed->flushes[0].busy);
    bed_settle(bed);
    bed_free(bed);
}

/* Lands one request at a time until the write is acknowledged, with no time passing. */
static void write_promptly(struct cache_bed *bed, uint32_t page)
{
    uint32_t before = bed->pages[page].acknowledged;

    bed_submit(bed, PAGE_WRITE, page);
    while (bed_run(bed) || (bed->pages[page].busy && bed_land_any(bed)))
        continue;
    assert_false(bed->pages[page].busy);
    assert_int_not_equal(bed->pages[page].acknowledged, before);
}

static void a_refused_page_does_not_hold_up_the_others(void **state)
{
    struct cache_bed *bed = start(1, POLICY_LRU);

    (void)state;
    bed_do(bed, PAGE_WRITE, 0);
    bed->may_fail = true;
    bed->fail_percent = 100;
    bed_flush(bed, 0);
    bed_run(bed);
    assert_true(bed_land_any(bed));
    bed->fail_percent = 0;
    for (uint32_t page = 1; page < 10 * POOL_PAGES; page++)
        write_promptly(bed, page);
    assert_int_equal(entry_find(bed->cache, 0)->place, PLACE_REFUSED);
    bed_settle(bed);
    bed_free(bed);
}

static void writes_go_on_during_a_long_flush(void **state)
{
    struct cache_bed *bed = start(BED_SEGMENTS_MAX, POLICY_MRU);
    uint32_t filled = BED_SEGMENTS_MAX * POOL_PAGES;

    (void)state;
    sweep(bed, PAGE_WRITE, 0, filled);
    bed_flush(bed, 0);
    for (uint32_t page = filled; page < filled + filled / 2; page++)
        write_promptly(bed, page);
    assert_true(bed->flushes[0].busy);
    bed_settle(bed);
    bed_free(bed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_policy_has_its_victim),
        cmocka_unit_test(a_rewrite_splits_its_group),
        cmocka_unit_test(prefetch_is_on_for_a_stream_and_off_for_random_reads),
        cmocka_unit_test(a_prefetched_page_never_hides_a_newer_write),
        cmocka_unit_test(rewrites_cannot_hold_up_a_flush),
        cmocka_unit_test(a_refused_page_does_not_hold_up_the_others),
        cmocka_unit_test(writes_go_on_during_a_long_flush),
    };

    return cmocka_run_group_tests_name("cache", tests, NULL, NULL);
}
