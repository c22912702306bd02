#include "common/spin.h"

#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Pages come `gap_ns` apart for a second. Returns the percentage of it that went on polling. */
static unsigned polled_percent_beside(struct spin spin, uint64_t gap_ns, uint64_t work_ns)
{
    uint64_t polled_ns = 0;

    for (uint64_t now = SECOND; now < 2 * SECOND; now += gap_ns) {
        uint64_t at = now + work_ns;

        spin_activity(&spin, at);
        for (; at < now + gap_ns && spin_wanted(&spin, at); at += MICROSECOND)
            polled_ns += MICROSECOND;
        spin_wanted(&spin, at);
        spin_slept(&spin, now + gap_ns - at);
    }
    return (unsigned)(100 * polled_ns / SECOND);
}

static unsigned polled_percent(struct spin spin, uint64_t gap_ns)
{
    return polled_percent_beside(spin, gap_ns, 0);
}

static void work_earns_a_real_time_thread_no_polling(void **state)
{
    const struct spin spin = {.allowed = true, .real_time = true};

    (void)state;
    assert_in_range(polled_percent_beside(spin, 100 * MICROSECOND, 80 * MICROSECOND), 5, 10);
}

static void it_polls_between_close_pages_and_hardly_between_others(void **state)
{
    const struct spin spin = {.allowed = true};

    (void)state;
    assert_in_range(polled_percent(spin, SPIN_WINDOW / 2), 99, 100);
    assert_in_range(polled_percent(spin, 2 * SPIN_WINDOW), 1, 12);
    assert_int_equal(polled_percent(spin, 100 * MILLISECOND), 0);
}

static void a_real_time_thread_polls_half_the_time_at_most(void **state)
{
    (void)state;
    for (uint64_t gap_ns = 2 * MICROSECOND; gap_ns < SPIN_WINDOW; gap_ns += 7 * MICROSECOND)
        assert_in_range(polled_percent((struct spin){.allowed = true, .real_time = true}, gap_ns),
                        30, 50);
}

static void it_stands_back_from_a_crowded_cpu(void **state)
{
    struct spin spin = {.allowed = true};

    (void)state;
    spin_activity(&spin, SECOND);
    spin_yielded(&spin, 3 * MILLISECOND, SECOND + 3 * MILLISECOND);
    spin_activity(&spin, SECOND + 50 * MILLISECOND);
    assert_false(spin_wanted(&spin, SECOND + 50 * MILLISECOND));
    spin_activity(&spin, 2 * SECOND);
    assert_true(spin_wanted(&spin, 2 * SECOND));
}

static unsigned rests_in_100_ms(struct spin spin, bool pages_move)
{
    unsigned rests = 0;

    for (uint64_t now = SECOND; now < SECOND + 100 * MILLISECOND; now += 100 * MICROSECOND) {
        if (pages_move)
            spin_activity(&spin, now);
        if (spin_must_rest(&spin, now)) {
            spin_slept(&spin, SPIN_REST);
            rests++;
        }
    }
    return rests;
}

static void a_real_time_thread_rests_from_long_work_unless_pages_move(void **state)
{
    (void)state;
    assert_in_range(rests_in_100_ms((struct spin){.real_time = true}, false), 80, 100);
    assert_int_equal(rests_in_100_ms((struct spin){.real_time = true}, true), 0);
    assert_int_equal(rests_in_100_ms((struct spin){0}, false), 0);
}

static void it_never_polls_on_one_cpu(void **state)
{
    struct spin spin = {.allowed = true};
    cpu_set_t one;

    (void)state;
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    assert_int_equal(sched_setaffinity(0, sizeof(one), &one), 0);
    spin_look(&spin, SECOND);
    assert_int_equal(polled_percent(spin, SPIN_WINDOW / 2), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_polls_between_close_pages_and_hardly_between_others),
        cmocka_unit_test(a_real_time_thread_polls_half_the_time_at_most),
        cmocka_unit_test(work_earns_a_real_time_thread_no_polling),
        cmocka_unit_test(it_stands_back_from_a_crowded_cpu),
        cmocka_unit_test(a_real_time_thread_rests_from_long_work_unless_pages_move),
        cmocka_unit_test(it_never_polls_on_one_cpu),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
