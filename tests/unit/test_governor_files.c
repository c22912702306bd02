/* The governor's reading and writing of cgroups, for which plain folders stand in. */
#include "governor/host/cgroup_file.h"
#include "governor/host/gauge.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <glob.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#define GROUP "top/group"
#define CHILD "top/group/child"

static struct claims claims;
static struct problem problem;

static void put(const char *path, const char *text)
{
    scratch_dir_write(path, text, 0600);
}

static uint64_t low(void)
{
    uint64_t value;

    assert_int_equal(cgroup_file_read(CHILD, "memory.low", &value), 0);
    return value;
}

static uint64_t high(void)
{
    uint64_t value;

    assert_int_equal(cgroup_file_read(GROUP, "memory.high", &value), 0);
    return value;
}

static void start(void)
{
    claims_init(&claims, 0);
    assert_int_equal(claims_open(&claims, "journals", GROUP, &problem), 0);
}

/* Writes do not truncate a plain file, so every figure here has as many digits as the next. */
static int set_up(void **state)
{
    int result = scratch_dir_enter(state);

    for (const char *const *at = (const char *[]){"proc", "top", GROUP, CHILD, NULL}; *at; at++)
        result |= mkdir(*at, 0700);
    put(GROUP "/memory.high", "max\n");
    put(CHILD "/memory.low", "1000\n");
    start();
    return result;
}

static int tear_down(void **state)
{
    return claims_close(&claims, &problem) | scratch_dir_leave(state);
}

/* 0 wants none. */
static int hold(uint64_t low_bytes, uint64_t high_bytes)
{
    claims_want_none(&claims);
    if (low_bytes)
        assert_int_equal(claims_want(&claims, CHILD, KNOB_LOW, low_bytes), 0);
    if (high_bytes)
        assert_int_equal(claims_want(&claims, GROUP, KNOB_HIGH, high_bytes), 0);
    return claims_apply(&claims, &problem);
}

/* It loses its memory and its lock, and tidies nothing. */
static void crash(void)
{
    journal_close(&claims.journal);
    assert_int_equal(rename("top", "hidden"), 0);
    assert_int_equal(claims_close(&claims, &problem), -EBADF);
    assert_int_equal(rename("hidden", "top"), 0);
}

static void settings_are_changed_once_and_restored(void **state)
{
    (void)state;
    assert_int_equal(hold(5000, 900), 0);
    assert_int_equal(hold(5000, 900), 0);
    assert_true(low() == 5000 && high() == 900 && claims.changes == 2);
    assert_int_equal(hold(6000, 900), 0);
    assert_int_equal(claims_original(&claims, CHILD, KNOB_LOW, low()), 1000);
    assert_int_equal(hold(0, 0), 0);
    assert_true(low() == 1000 && high() == UNLIMITED);
    assert_false(claims_are_pending(&claims));
}

static void the_administrator_has_the_last_word(void **state)
{
    (void)state;
    assert_int_equal(hold(5000, 900), 0);
    put(CHILD "/memory.low", "2000\n");
    put(GROUP "/memory.high", "800\n");
    assert_int_equal(hold(5000, 900), 0);
    assert_true(low() == 5000 && high() == 800);
    assert_int_equal(hold(1500, 0), 0);
    assert_int_equal(low(), 2000);

    assert_int_equal(hold(5000, 0), 0);
    put(CHILD "/memory.low", "7000\n");
    assert_int_equal(hold(0, 0), 0);
    assert_true(low() == 7000 && high() == 800);
}

static void a_successor_undoes_what_a_crash_left(void **state)
{
    (void)state;
    assert_int_equal(hold(5000, 900), 0);
    crash();
    start();
    assert_int_equal(claims_original(&claims, CHILD, KNOB_LOW, low()), 1000);
    assert_int_equal(hold(0, 0), 0);
    assert_true(low() == 1000 && high() == UNLIMITED);
}

static void undo_leaves_a_running_governor_alone(void **state)
{
    struct claims second;

    (void)state;
    assert_int_equal(hold(5000, 0), 0);
    claims_init(&second, 0);
    assert_int_equal(claims_open(&second, "journals", GROUP, &problem), -EWOULDBLOCK);
    assert_mentions(problem.text, "another rpgovernor");
    assert_int_equal(claims_undo_orphans("journals", &problem), 0);
    assert_int_equal(low(), 5000);
    crash();
    assert_int_equal(claims_undo_orphans("journals", &problem), 0);
    assert_int_equal(low(), 1000);
}

static void a_damaged_record_is_not_acted_on(void **state)
{
    glob_t records;

    (void)state;
    assert_int_equal(hold(5000, 0), 0);
    crash();
    assert_int_equal(glob("journals/*/*", 0, NULL, &records), 0);
    assert_int_equal(truncate(records.gl_pathv[0], 100), 0);
    start();
    assert_int_equal(hold(0, 0), 0);
    assert_int_equal(low(), 5000);
    assert_int_equal(access(records.gl_pathv[0], F_OK), 0);
    globfree(&records);
}

static void nothing_is_changed_that_cannot_be_recorded(void **state)
{
    (void)state;
    assert_int_equal(mkdirat(claims.journal.fd, ".draft", 0700), 0);
    assert_int_equal(hold(5000, 0), -EISDIR);
    assert_mentions(problem.text, "cannot record");
    assert_int_equal(low(), 1000);
}

static void a_child_may_go_while_it_is_held(void **state)
{
    (void)state;
    assert_int_equal(hold(5000, 0), 0);
    assert_int_equal(unlink(CHILD "/memory.low"), 0);
    assert_int_equal(hold(6000, 0), 0);
    assert_int_equal(hold(0, 0), 0);
    assert_false(claims_are_pending(&claims));
}

static void the_weight_of_a_child_that_was_made_idle_is_left_alone(void **state)
{
    (void)state;
    put(CHILD "/cpu.weight", "250\n");
    assert_int_equal(claims_want(&claims, CHILD, KNOB_WEIGHT, 111), 0);
    assert_int_equal(claims_apply(&claims, &problem), 0);
    put(CHILD "/cpu.idle", "1\n");
    assert_int_equal(hold(0, 0), 0);
    assert_true(claims.changes == 1 && !claims_are_pending(&claims));
}

static struct reading read_only_child(bool offload)
{
    const struct gauge gauge = {GROUP, "proc", &claims};
    struct governor governor;

    governor_init(&governor, &(struct governor_config){.offload = offload});
    assert_int_equal(gauge_children(&gauge, 150, &governor), 0);
    assert_false(list_empty(&governor.children));
    assert_ptr_equal(governor.children.next, governor.children.prev);

    const struct reading got = child_at(governor.children.next)->reading;

    governor_free(&governor);
    return got;
}

/* It has no PSI either. */
static void the_protections_inside_a_child_add_up(void **state)
{
    (void)state;
    put(CHILD "/memory.current", "9000\n");
    put(CHILD "/memory.stat", "anon 400\n");
    put(CHILD "/cpu.stat", "usage_usec 30\n");
    for (const char *const *at = (const char *[]){CHILD "/a", CHILD "/b", CHILD "/b/c", NULL}; *at;
         at++)
        assert_int_equal(mkdir(*at, 0700), 0);
    put(CHILD "/a/memory.min", "20\n");
    put(CHILD "/b/memory.low", "100\n");
    put(CHILD "/b/c/memory.low", "300\n");
    assert_int_equal(read_only_child(true).inner_floor_bytes, 320);
    assert_int_equal(read_only_child(true).pinned_bytes, 400 - 150); /* beyond the room in swap */
    put(CHILD "/b/c/memory.low", "max\n");
    assert_int_equal(read_only_child(true).inner_floor_bytes, UNLIMITED);
}

static void a_child_is_read_without_the_governors_own_settings(void **state)
{
    (void)state;
    put(CHILD "/memory.current", "9000\n");
    put(CHILD "/memory.swap.current", "700\n");
    put(CHILD "/memory.swap.max", "700\n");
    put(CHILD "/memory.stat", "anon 400\nanon_thp 9\nunevictable 30\nswapcached 100\npgsteal 8\n"
                              "pgsteal_direct 8\nworkingset_refault_anon 5\n"
                              "workingset_refault_file 2\n");
    put(CHILD "/cpu.stat", "usage_usec 30\nuser_usec 20\n");
    put(CHILD "/memory.pressure", "some avg10=0.00 total=12\nfull avg10=0.00 total=3\n");
    put(CHILD "/memory.events", "low 1\nhigh 2\nmax 4\n");
    put(CHILD "/cpu.pressure", "some avg10=0.00 total=40\n");
    assert_int_equal(mkdir(GROUP "/going", 0700), 0);
    put(CHILD "/cpu.weight", "250\n");
    assert_int_equal(claims_want(&claims, CHILD, KNOB_LOW, 5000), 0);
    assert_int_equal(claims_want(&claims, CHILD, KNOB_WEIGHT, 111), 0);
    assert_int_equal(claims_apply(&claims, &problem), 0);
    assert_int_equal(claims.changes, 2);

    const struct reading got = read_only_child(false);

    assert_true(got.resident_bytes == 9000 && got.swapped_bytes == 600 && got.pinned_bytes == 430);
    assert_true(got.floor_bytes == 1000 && got.limit_bytes == UNLIMITED && got.weight == 250);
    assert_true(got.refaults == 7 && got.file_refaults == 2 && got.evictions == 8);
    assert_true(got.cpu_ns == 30000 && got.user_ns == 20000 && got.stall_ns == 12000);
    assert_int_equal(got.queued_ns, 40000);
    assert_int_equal(got.limit_hits, 6);
}

static void the_tighter_of_host_and_ancestor_confines_the_group(void **state)
{
    const struct gauge gauge = {GROUP, "proc", &claims};
    uint64_t reserve_bytes = (50 + 100 - 4) * (uint64_t)sysconf(_SC_PAGESIZE);
    struct surroundings got;

    (void)state;
    put("proc/meminfo", "MemFree: 20480 kB\nSwapTotal: 8 kB\nSwapFree: 4 kB\n");
    put("proc/zoneinfo", "Node 0, zone DMA\n  boost 0\n  high 10\n  managed 50\n"
                         "  protection: (0, 70, 90)\n    count: 4\n    high:  6\n"
                         "Node 0, zone Normal\n  boost 20\n  high 120\n  managed 9000\n"
                         "  protection: (0, 0, 0)\n");
    put(GROUP "/memory.current", "3000\n");
    assert_int_equal(hold(0, 900), 0);
    assert_int_equal(gauge_surroundings(&gauge, &got), 0);
    assert_int_equal(got.confines.outer_bytes, 3000 + 20 * MIB - reserve_bytes);
    assert_true(got.confines.limit_bytes == UNLIMITED && got.swap_room_bytes == 4 * KIB);

    put("top/memory.current", "5000\n");
    put("top/memory.max", "6000\n");
    put("top/memory.swap.current", "100\n");
    put("top/memory.swap.max", "300\n");
    assert_int_equal(gauge_surroundings(&gauge, &got), 0);
    assert_int_equal(got.confines.outer_bytes, 4000);
    assert_true(got.swap_free_bytes == 4 * KIB && got.swap_room_bytes == 200);
}

static void the_group_counts_on_half_of_the_cache_around_it(void **state)
{
    const struct gauge gauge = {GROUP, "proc", &claims};
    struct surroundings got;

    (void)state;
    put("proc/meminfo",
        "MemFree: 0 kB\nActive(file): 30 kB\nInactive(file): 20 kB\nMapped: 8 kB\n");
    put("proc/zoneinfo", "");
    put(GROUP "/memory.current", "3000\n");
    put(GROUP "/memory.stat", "file_mapped 52\ninactive_file 2000\nactive_file 100\n");
    assert_int_equal(gauge_surroundings(&gauge, &got), 0);
    assert_int_equal(got.confines.outer_bytes, 3000 + 20 * KIB);

    put("top/memory.current", "6000\n");
    put("top/memory.max", "6000\n");
    put("top/memory.stat", "inactive_file 4048\n");
    assert_int_equal(gauge_surroundings(&gauge, &got), 0);
    assert_int_equal(got.confines.outer_bytes, 4000);
}

int main(void)
{
#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(settings_are_changed_once_and_restored),
        TEST(the_administrator_has_the_last_word),
        TEST(a_successor_undoes_what_a_crash_left),
        TEST(undo_leaves_a_running_governor_alone),
        TEST(a_damaged_record_is_not_acted_on),
        TEST(nothing_is_changed_that_cannot_be_recorded),
        TEST(a_child_may_go_while_it_is_held),
        TEST(the_weight_of_a_child_that_was_made_idle_is_left_alone),
        TEST(the_protections_inside_a_child_add_up),
        TEST(a_child_is_read_without_the_governors_own_settings),
        TEST(the_tighter_of_host_and_ancestor_confines_the_group),
        TEST(the_group_counts_on_half_of_the_cache_around_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
