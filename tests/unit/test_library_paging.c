/* librpswap while all goes well: policies, advice, pins and the budget. */
#include "tests/unit/region_rig.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

/* Visits every page once, and never a neighbour of a recent one, so that nothing is read ahead. */
static size_t scattered(size_t index, size_t page_count)
{
    return index * 37 % page_count;
}

static void a_region_starts_as_zeros_and_needs_no_reads(void **state)
{
    (void)state;
    region_rig_map(512, 64, "fifo");
    for (size_t page = 0; page < 512; page++)
        assert_int_equal(region_rig_read(page), 0);

    struct rpswap_counters counters = region_rig_counters();

    assert_int_equal(counters.pages_read + counters.pages_written, 0);
    assert_int_equal(counters.pages_zeroed, 512);
}

static void clean_pages_leave_without_a_write(void **state)
{
    (void)state;
    region_rig_map(512, 64, "lru");
    region_rig_write(0, 512);
    region_rig_evict(0, 512);

    uint64_t written = region_rig_counters().pages_written;

    region_rig_check(0, 512);
    region_rig_check(100, 1);
    region_rig_write(100, 1);
    region_rig_evict(0, 512);
    assert_int_equal(region_rig_counters().pages_written, written + 1);
}

static void a_region_that_fits_its_budget_stays_in(void **state)
{
    (void)state;
    region_rig_map(256, 256, NULL);
    region_rig_write(0, 256);
    region_rig_check(0, 256);
    assert_int_equal(region_rig_counters().pages_evicted, 0);
    assert_int_equal(rpswap_pin(region_rig.base, 256 * PAGE_BYTES), 0);
}

static void a_region_can_fill_its_export(void **state)
{
    (void)state;
    region_rig_map(RIG_EXPORT_PAGES, 256, NULL);
    region_rig_write(0, RIG_EXPORT_PAGES);
    assert_int_equal(rpswap_pin(region_rig_page(RIG_EXPORT_PAGES - 2), 2 * PAGE_BYTES), 0);
    assert_int_equal(rpswap_unpin(region_rig_page(RIG_EXPORT_PAGES - 2), 2 * PAGE_BYTES), 0);
    region_rig_check(0, RIG_EXPORT_PAGES);
    assert_int_equal(region_rig_unmap(), 0);
}

static void scans_are_read_ahead_in_both_directions(void **state)
{
    (void)state;
    region_rig_map(2048, 1024, "fifo");
    region_rig_write(0, 2048);
    for (int downwards = 0; downwards < 2; downwards++) {
        region_rig_evict(0, 2048);

        uint64_t faults = region_rig_counters().faults;

        for (size_t i = 0; i < 2048; i++)
            region_rig_check(downwards ? 2047 - i : i, 1);
        assert_in_range(region_rig_counters().faults - faults, 1, 2048 / 3);
    }
}

static void a_scan_that_leaves_resident_pages_is_read_ahead_at_once(void **state)
{
    (void)state;
    region_rig_map(1024, 1024, "fifo");
    region_rig_write(0, 1024);
    region_rig_evict(100, 100);
    region_rig_check(150, 1); /* not at the edge of the gap */
    region_rig_check(100, 1);
    region_rig_await_resident(100, 17, 17);
    assert_int_equal(region_rig_resident(117, 83), 1);
}

/* Returns how often one of 64 hot pages was found to be gone, among a stream of cold ones. */
static size_t hot_misses(const char *policy)
{
    size_t misses = 0;

    region_rig_map(4000, 512, policy);
    for (size_t i = 0; i < 3000; i++) {
        size_t hot = 3800 + 2 * (i % 64);

        misses += i >= 64 && region_rig_resident(hot, 1) == 0;
        region_rig_read(hot);
        region_rig_read(scattered(i, 3001));
    }
    assert_int_equal(region_rig_unmap(), 0);
    return misses;
}

static void lru_keeps_pages_that_are_only_read(void **state)
{
    (void)state;
    assert_int_equal(hot_misses("lru"), 0);
    assert_true(hot_misses("fifo") >= 4 * 64);
}

/* Returns the pages read in the last passes of a loop that is a tenth larger than the budget. */
static uint64_t loop_reads(const char *policy, uint64_t switches)
{
    uint64_t before = 0;

    region_rig_map(1126, 1024, policy);
    region_rig_write(0, 1126);
    for (unsigned pass = 0; pass < 12; pass++) {
        if (pass == 8)
            before = region_rig_counters().pages_read;
        region_rig_check(0, 1126);
    }

    struct rpswap_counters counters = region_rig_counters();

    assert_int_equal(counters.policy_switches, switches);
    assert_int_equal(region_rig_unmap(), 0);
    return counters.pages_read - before;
}

static void mru_suits_a_loop_and_auto_finds_that(void **state)
{
    uint64_t lru_reads = loop_reads("lru", 0);

    (void)state;
    assert_true(loop_reads("mru", 0) <= lru_reads / 4);
    assert_true(loop_reads("auto", 1) <= lru_reads / 4);
}

static void *spare_low_pages(void *refusal, void *const candidates[], size_t count)
{
    *(int *)refusal = rpswap_unpin(candidates[0], 1);
    for (size_t i = 0; i < count; i++)
        if (candidates[i] >= region_rig_page(24))
            return candidates[i];
    return NULL;
}

static void *name_pinned_page(void *context, void *const candidates[], size_t count)
{
    (void)context, (void)candidates, (void)count;
    return region_rig.base;
}

static void a_chooser_decides_but_cannot_do_harm(void **state)
{
    int refusal = 0;

    (void)state;
    region_rig_map(2048, 256, "fifo");
    assert_int_equal(rpswap_set_chooser(region_rig.base, spare_low_pages, &refusal), 0);
    region_rig_write(0, 2048);
    assert_int_equal(region_rig_resident(0, 24), 24);
    assert_int_equal(region_rig_counters().choices_declined, 0);
    assert_int_equal(rpswap_set_chooser(region_rig.base, name_pinned_page, NULL), 0);
    assert_int_equal(refusal, -EDEADLK);

    assert_int_equal(rpswap_pin(region_rig.base, 1), 0);
    region_rig_check(0, 2048);
    assert_int_equal(region_rig_resident(0, 24), 1);
    assert_true(region_rig_counters().choices_declined > 0);
}

static void advised_pages_come_early_and_leave_first(void **state)
{
    (void)state;
    region_rig_map(2048, 512, "fifo");
    region_rig_write(0, 2048);
    region_rig_evict(0, 2048);
    region_rig_advise(0, 200, RPSWAP_WILL_NEED);
    region_rig_await_resident(0, 200, 200);

    region_rig_advise(200, 1848, RPSWAP_SEQUENTIAL);
    region_rig_check(200, 1848);
    assert_int_equal(region_rig_resident(0, 200), 200);

    region_rig_advise(200, 1848, RPSWAP_NORMAL);
    region_rig_check(200, 1848);
    assert_int_equal(region_rig_resident(0, 200), 0);
}

static void pins_nest_and_count_against_the_budget(void **state)
{
    (void)state;
    region_rig_map(512, 64, "fifo");
    region_rig_write(0, 512);
    assert_int_equal(rpswap_pin(region_rig.base + 1, 47 * PAGE_BYTES), 0);
    assert_int_equal(rpswap_pin(region_rig.base, 8 * PAGE_BYTES), 0);
    assert_int_equal(region_rig_counters().pinned_bytes, 48 * PAGE_BYTES);
    assert_refused(rpswap_pin(region_rig_page(48), 1), -ENOMEM, "raise the budget");
    assert_refused(rpswap_resize(region_rig.base, 63 * PAGE_BYTES), -ENOMEM, "pin less");
    assert_refused(rpswap_unpin(region_rig.base, 49 * PAGE_BYTES), -EINVAL,
                   "page 48 is not pinned");
    region_rig_advise(0, 512, RPSWAP_DONE_WITH);
    region_rig_check(48, 464);
    assert_int_equal(region_rig_resident(0, 48), 48);

    assert_int_equal(rpswap_unpin(region_rig.base, 48 * PAGE_BYTES), 0);
    region_rig_advise(0, 48, RPSWAP_DONE_WITH);
    region_rig_await_resident(0, 48, 8);
    region_rig_check(0, 512);
}

static void a_smaller_budget_holds_when_the_call_returns(void **state)
{
    (void)state;
    region_rig_map(1024, 16, "mru");
    assert_int_equal(rpswap_resize(region_rig.base, 1024 * PAGE_BYTES), 0);
    region_rig_write(0, 1024);
    assert_int_equal(region_rig_counters().resident_bytes, 1024 * PAGE_BYTES);
    assert_int_equal(rpswap_resize(region_rig.base, 16 * PAGE_BYTES), 0);
    assert_in_range(region_rig_resident(0, 1024), 0, 16);
    region_rig_check(0, 1024);
}

static void *add_across_pages(void *boundary)
{
    for (unsigned i = 0; i < 4; i++) {
        uint64_t word;

        memcpy(&word, (char *)boundary - 4, sizeof(word));
        word += UINT64_C(0x100000001);
        memcpy((char *)boundary - 4, &word, sizeof(word));
        rpswap_advise((char *)boundary - 4, sizeof(word), RPSWAP_DONE_WITH);
    }
    return NULL;
}

static void more_threads_than_pages_all_get_on(void **state)
{
    pthread_t threads[100];

    (void)state;
    region_rig_map(4 * ARRAY_LEN(threads), 16, "mru");
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        assert_int_equal(
            pthread_create(&threads[i], NULL, add_across_pages, region_rig_page(4 * i + 1)), 0);
    for (size_t i = 0; i < ARRAY_LEN(threads); i++) {
        assert_int_equal(pthread_join(threads[i], NULL), 0);
        assert_int_equal(region_rig_read(4 * i + 1), 4);
    }
}

static void *touch(void *page)
{
    (void)*(volatile char *)page;
    return NULL;
}

static void *pin(void *page)
{
    return rpswap_pin(page, 1) == 0 ? page : NULL;
}

static void *count_victims_before_first_page(void *victims, void *const candidates[], size_t count)
{
    (void)count;
    *(size_t *)victims += region_rig_resident(0, 1) == 0;
    return candidates[0];
}

static void a_pin_does_not_wait_for_faults_to_pause(void **state)
{
    pthread_t threads[160], pinner;
    size_t victims = 0;
    void *pinned;

    (void)state;
    region_rig_map(512, 32, "fifo");
    region_rig_write(0, 512);
    region_rig_evict(0, 512);
    assert_int_equal(rpswap_set_chooser(region_rig.base, count_victims_before_first_page, &victims),
                     0);
    assert_int_equal(kill(region_rig.server, SIGSTOP), 0);
    assert_int_equal(waitpid(region_rig.server, NULL, WUNTRACED), region_rig.server);

    uint64_t faults = region_rig_counters().faults + ARRAY_LEN(threads);

    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, touch, region_rig_page(3 * i + 20)), 0);
    assert_int_equal(pthread_create(&pinner, NULL, pin, region_rig.base), 0);
    while (region_rig_counters().faults < faults || region_rig_counters().pinned_bytes == 0)
        usleep(2000);
    assert_int_equal(kill(region_rig.server, SIGCONT), 0);
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    assert_int_equal(pthread_join(pinner, &pinned), 0);
    assert_non_null(pinned);
    assert_int_equal(rpswap_set_chooser(region_rig.base, NULL, NULL), 0);
    assert_in_range(victims, 0, ARRAY_LEN(threads) / 4);
}

static void madvise_and_mprotect_lose_nothing(void **state)
{
    (void)state;
    region_rig_map(512, 256, "fifo");
    region_rig_write(0, 512);
    assert_int_equal(madvise(region_rig.base, 512 * PAGE_BYTES, MADV_DONTNEED), 0);
    assert_int_equal(mprotect(region_rig_page(500), PAGE_BYTES, PROT_READ), 0);
    region_rig_evict(0, 512);
    region_rig_check(0, 512);
}

static void counters_suit_older_and_newer_programs(void **state)
{
    struct {
        struct rpswap_counters known;
        uint64_t later;
    } counters;

    (void)state;
    region_rig_map(64, 32, NULL);
    memset(&counters, 0xff, sizeof(counters));
    assert_int_equal(rpswap_get_counters(region_rig.base, &counters.known, sizeof(uint64_t)), 0);
    assert_int_equal(counters.known.budget_bytes, 32 * PAGE_BYTES);
    assert_int_equal(counters.known.resident_bytes, UINT64_MAX);
    assert_int_equal(rpswap_get_counters(region_rig.base, (void *)&counters, sizeof(counters)), 0);
    assert_int_equal(counters.later, 0);
    /* They may even go to a page that is absent. */
    assert_int_equal(rpswap_get_counters(region_rig.base, region_rig_page(9), sizeof(counters)), 0);
    assert_int_equal(region_rig_read(9), 32 * PAGE_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        REGION_TEST(a_region_starts_as_zeros_and_needs_no_reads),
        REGION_TEST(clean_pages_leave_without_a_write),
        REGION_TEST(a_region_that_fits_its_budget_stays_in),
        REGION_TEST(a_region_can_fill_its_export),
        REGION_TEST(scans_are_read_ahead_in_both_directions),
        REGION_TEST(a_scan_that_leaves_resident_pages_is_read_ahead_at_once),
        REGION_TEST(lru_keeps_pages_that_are_only_read),
        REGION_TEST(mru_suits_a_loop_and_auto_finds_that),
        REGION_TEST(a_chooser_decides_but_cannot_do_harm),
        REGION_TEST(advised_pages_come_early_and_leave_first),
        REGION_TEST(pins_nest_and_count_against_the_budget),
        REGION_TEST(a_smaller_budget_holds_when_the_call_returns),
        REGION_TEST(more_threads_than_pages_all_get_on),
        REGION_TEST(a_pin_does_not_wait_for_faults_to_pause),
        REGION_TEST(madvise_and_mprotect_lose_nothing),
        REGION_TEST(counters_suit_older_and_newer_programs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
