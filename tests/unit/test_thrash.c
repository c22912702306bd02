/* Which counts of reclaim are thrashing, on a host of 64 GiB. */
#include "rpsrvd/core/lending/thrash.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

/* What happens in one second. */
struct load {
    uint64_t evicted_mib, refaulted_mib, restored_mib, stalled_percent, written_mib;
};

static const struct load idle = {0}, thrashing = {.evicted_mib = 100, .refaulted_mib = 100};
static struct thrash_detector detector;
static struct reclaim scopes[RECLAIM_SCOPES];
static uint64_t now;

/* Returns the number of steps that were called for. */
static unsigned run_in(unsigned scope, struct load load, uint64_t seconds)
{
    unsigned steps = 0;

    while (seconds-- > 0) {
        scopes[scope].evicted_bytes += load.evicted_mib * MIB;
        scopes[scope].refaulted_bytes += load.refaulted_mib * MIB;
        scopes[scope].restored_bytes += load.restored_mib * MIB;
        scopes[scope].stalled_ns += load.stalled_percent * SECOND / 100;
        scopes[scope].written_bytes += load.written_mib * MIB;
        now += SECOND;
        steps += thrash_judge(&detector, scopes, now);
    }
    return steps;
}

static unsigned run(struct load load, uint64_t seconds)
{
    return run_in(RECLAIM_SCOPE_HOST, load, seconds);
}

/* The host has thrashed before the lender started, which must not count. */
static int set_up(void **state)
{
    (void)state;
    detector = (struct thrash_detector){0};
    memset(scopes, 0, sizeof(scopes));
    scopes[RECLAIM_SCOPE_HOST] =
        (struct reclaim){64 * GIB, 900 * GIB, 900 * GIB, 0, 900 * SECOND, 0};
    now = 1000 * SECOND;
    return (int)run(idle, 1);
}

static void lasting_refaults_call_for_steps_without_psi(void **state)
{
    (void)state;
    assert_int_equal(run(thrashing, 5), 0);
    assert_int_equal(detector.state, THRASH_NONE);
    assert_int_equal(run(thrashing, 1), 1);
    assert_int_equal(detector.state, THRASH_ONGOING);
    assert_false(detector.in_cgroup);
    assert_in_range(detector.refault_rate_bytes, 99 * MIB, 100 * MIB);
    assert_int_equal(run(thrashing, 30), 10);
    assert_int_equal(run(idle, 60), 0);
}

static void a_step_waits_to_see_what_the_last_one_did(void **state)
{
    (void)state;
    assert_int_equal(run(thrashing, 6), 1);
    for (int second = 0; second < 60; second++) {
        assert_int_equal(run(thrashing, 1), 0);
        thrash_defer(&detector);
    }
    assert_int_equal(run(thrashing, 2), 0);
    assert_int_equal(run(thrashing, 1), 1);
}

static void stalls_count_where_a_slow_disk_keeps_refaults_few(void **state)
{
    unsigned steps = 0;

    (void)state;
    assert_int_equal(run((struct load){1, 1, 0, 9, 0}, 600), 0);
    for (int burst = 0; burst < 3; burst++) {
        steps += run((struct load){0, 1, 0, 50, 0}, 39);
        steps += run((struct load){40, 1, 0, 50, 0}, 1);
    }
    assert_int_equal(steps, 1);
    assert_int_equal(detector.stall_percent, 50);
}

static void a_copy_is_not_thrashing_unless_it_evicts_a_working_set(void **state)
{
    (void)state;
    assert_int_equal(run((struct load){1000, 0, 0, 80, 0}, 600), 0);
    assert_int_equal(run((struct load){1000, 500, 1, 80, 500}, 600),
                     0); /* its source was read before */
    assert_int_equal(run((struct load){1000, 200, 200, 80, 0}, 6), 1);
}

static void a_backup_that_only_reads_hides_no_thrashing(void **state)
{
    (void)state;
    assert_int_equal(run((struct load){1000, 400, 0, 40, 5}, 6), 1);
}

static void bursts_are_not_thrashing(void **state)
{
    (void)state;
    for (int burst = 0; burst < 100; burst++)
        assert_int_equal(run(thrashing, 4) + run(idle, 5), 0);
}

static void refaults_that_need_no_room_are_not_thrashing(void **state)
{
    (void)state;
    assert_int_equal(run((struct load){0, 100, 100, 80, 0}, 600), 0);
    assert_int_equal(run((struct load){5, 100, 100, 80, 0}, 600), 0);
}

static void a_cgroup_counts_only_at_its_limit(void **state)
{
    (void)state;
    assert_int_equal(run_in(2, thrashing, 60), 0);
    scopes[2].total_bytes = GIB;
    assert_int_equal(run_in(2, thrashing, 7), 1);
    assert_true(detector.in_cgroup);
    scopes[2] = (struct reclaim){.total_bytes = GIB}; /* it has been replaced */
    assert_int_equal(run_in(2, idle, 60), 0);
}

/* Returns the seconds for which the lender is wary afterwards. */
static unsigned thrash_and_wait(void)
{
    unsigned seconds = 0;

    run(thrashing, 6);
    run(idle, 9);
    assert_int_equal(detector.state, THRASH_ONGOING);
    for (run(idle, 1); detector.state == THRASH_WARY; seconds++)
        run(idle, 1);
    assert_int_equal(detector.state, THRASH_RECOVERED);
    return seconds;
}

static void each_relapse_waits_longer_until_a_quiet_day(void **state)
{
    static const unsigned waits_s[] = {600, 2400, 9600, 38400, 86400, 86400};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(waits_s); i++)
        assert_int_equal(thrash_and_wait(), waits_s[i]);
    run(idle, 86400);
    assert_int_equal(thrash_and_wait(), 600);
}

static void an_operator_can_end_the_wait_but_not_the_thrashing(void **state)
{
    (void)state;
    run(thrashing, 6);
    assert_false(thrash_forget(&detector));
    run(idle, 10);
    assert_true(thrash_forget(&detector));
    assert_int_equal(detector.state, THRASH_NONE);
}

#define TEST(name) cmocka_unit_test_setup(name, set_up)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(lasting_refaults_call_for_steps_without_psi),
        TEST(a_step_waits_to_see_what_the_last_one_did),
        TEST(stalls_count_where_a_slow_disk_keeps_refaults_few),
        TEST(a_copy_is_not_thrashing_unless_it_evicts_a_working_set),
        TEST(a_backup_that_only_reads_hides_no_thrashing),
        TEST(bursts_are_not_thrashing),
        TEST(refaults_that_need_no_room_are_not_thrashing),
        TEST(a_cgroup_counts_only_at_its_limit),
        TEST(each_relapse_waits_longer_until_a_quiet_day),
        TEST(an_operator_can_end_the_wait_but_not_the_thrashing),
    };

    return cmocka_run_group_tests_name("thrash", tests, NULL, NULL) != 0;
}
