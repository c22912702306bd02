#include "base/histogram.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void a_percentile_is_at_most_an_eighth_too_high(void **state)
{
    (void)state;
    for (uint64_t ns = 1; ns < 900 * SECOND; ns += ns / 50 + 1) {
        struct histogram histogram = {0};

        histogram_add(&histogram, ns, 0);
        histogram_add(&histogram, 7200 * SECOND, 0);
        assert_in_range(histogram_recent(&histogram, 0).p50_ns, ns, ns + ns / 8);
        assert_int_equal(histogram_recent(&histogram, 0).p99_ns, 7200 * SECOND);
    }
}

static void percentiles_forget_and_totals_do_not(void **state)
{
    struct histogram histogram = {0};

    (void)state;
    histogram_add(&histogram, SECOND, 29 * SECOND);
    histogram_add(&histogram, 1024, 30 * SECOND);
    assert_int_equal(histogram_recent(&histogram, 59 * SECOND).max_ns, SECOND);
    assert_int_equal(histogram_recent(&histogram, 60 * SECOND).max_ns, 1024);
    assert_int_equal(histogram_recent(&histogram, 90 * SECOND).count, 0);
    histogram_add(&histogram, 1025, 120 * SECOND);
    assert_int_equal(histogram_recent(&histogram, 120 * SECOND).count, 1);
    assert_int_equal(histogram.count, 3);
    assert_int_equal(histogram_count_within(&histogram, 1024), 1);
    assert_int_equal(histogram_count_within(&histogram, 2048), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_percentile_is_at_most_an_eighth_too_high),
        cmocka_unit_test(percentiles_forget_and_totals_do_not),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
