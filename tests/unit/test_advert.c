/* The advert table, row by row, on a host where a point is 1 MiB, MAX is 90 and THRESHOLD 79. */
#include "rpsrvd/core/lending/advert.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static struct reading host(uint64_t own, uint64_t leased, unsigned spare_cpu_percent)
{
    return (struct reading){
        .total_bytes = 100 * MIB,
        .own_bytes = own * MIB,
        .committed_bytes = (own + leased) * MIB,
        .spare_cpu_percent = spare_cpu_percent,
    };
}

static uint64_t step(uint64_t advert, struct reading before, struct reading now)
{
    return advert_step(advert * MIB, &before, &now, 90) / MIB;
}

static uint64_t step_idle(uint64_t advert, uint64_t own, uint64_t leased)
{
    return step(advert, host(own, leased, 100), host(own, leased, 100));
}

static void over_max_nothing_is_advertised(void **state)
{
    (void)state;
    assert_int_equal(step_idle(50, 91, 0), 0);
    assert_int_equal(step_idle(50, 10, 81), 0);
    assert_int_equal(step_idle(50, 90, 0), 50);
}

static void the_advert_climbs_ten_while_it_fits_under_the_threshold(void **state)
{
    (void)state;
    assert_int_equal(step_idle(0, 20, 0), 10);
    assert_int_equal(step_idle(49, 20, 10), 59);
    assert_int_equal(step_idle(0, 79, 0), 10);
}

static void the_advert_sinks_five_once_it_does_not(void **state)
{
    (void)state;
    assert_int_equal(step_idle(50, 20, 10), 45);
    assert_int_equal(step_idle(3, 79, 0), 0);
}

static void falling_memory_takes_twenty_off(void **state)
{
    struct reading shrunk = host(20, 0, 100);

    (void)state;
    assert_int_equal(step(30, host(20, 0, 100), host(23, 0, 100)), 10);
    assert_int_equal(step(30, host(80, 0, 100), host(85, 0, 100)), 10);
    assert_int_equal(step(15, host(20, 0, 100), host(30, 0, 100)), 0);
    shrunk.total_bytes /= 2;
    assert_int_equal(step(30, host(20, 0, 100), shrunk), 20);
}

static void falling_cpu_takes_twenty_off_unless_the_second_row_holds(void **state)
{
    (void)state;
    assert_int_equal(step(30, host(20, 0, 100), host(20, 0, CPU_PER_CLIENT - 1)), 10);
    assert_int_equal(step(30, host(85, 0, 400), host(85, 0, 100)), 10);
    assert_int_equal(step(30, host(20, 0, 400), host(20, 0, CPU_PER_CLIENT)), 40);
}

static void when_no_row_holds_the_advert_stays(void **state)
{
    (void)state;
    assert_int_equal(step_idle(7, 80, 0), 7);
    assert_int_equal(step(30, host(20, 0, 0), host(20, 0, 0)), 30);
}

static void neither_jitter_nor_a_lease_is_a_fall(void **state)
{
    (void)state;
    assert_int_equal(step(30, host(20, 0, 100), host(20 + MEMORY_DEAD_BAND, 0, 100)), 40);
    assert_int_equal(step(30, host(20, 0, CPU_DEAD_BAND), host(20, 0, 0)), 30);
    assert_int_equal(step(10, host(20, 0, 100), host(20, 40, 100)), 20);
}

static void what_is_withheld_lowers_the_threshold_but_is_no_fall(void **state)
{
    struct reading wary = host(20, 10, 100);

    (void)state;
    wary.withheld_bytes = 30 * MIB;
    assert_int_equal(step(19, host(20, 10, 100), wary), 29);
    assert_int_equal(step(20, host(20, 10, 100), wary), 15);
    wary.withheld_bytes = 100 * MIB;
    assert_int_equal(step(0, wary, wary), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(over_max_nothing_is_advertised),
        cmocka_unit_test(the_advert_climbs_ten_while_it_fits_under_the_threshold),
        cmocka_unit_test(the_advert_sinks_five_once_it_does_not),
        cmocka_unit_test(falling_memory_takes_twenty_off),
        cmocka_unit_test(falling_cpu_takes_twenty_off_unless_the_second_row_holds),
        cmocka_unit_test(when_no_row_holds_the_advert_stays),
        cmocka_unit_test(neither_jitter_nor_a_lease_is_a_fall),
        cmocka_unit_test(what_is_withheld_lowers_the_threshold_but_is_no_fall),
    };

    return cmocka_run_group_tests_name("advert", tests, NULL, NULL) != 0;
}
