/* The policy against a model of callers that share the thread's CPU, and so run only as it rests.
 */
#include "common/gather.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define WORK (10 * MICROSECOND)

enum {
    TURNS = 10000,
};

struct outcome {
    unsigned pauses;
    unsigned requests;
};

/* The callers take `gap_ns` to make each request, up to `depth`. A turn answers them all. */
static struct outcome serve(struct gather *gather, unsigned depth, uint64_t gap_ns)
{
    struct outcome outcome = {0};

    for (unsigned turn = 0; turn < TURNS; turn++) {
        struct gather_pause pause = gather_next(gather, WORK, false);
        unsigned batch = (unsigned)max_u64(min_u64(pause.time_ns / gap_ns, depth), 1);

        assert_false(pause.until_datagram);
        gather_note(gather, gather->arrived + batch, batch);
        gather_note(gather, gather->arrived, 0);
        outcome.pauses += pause.time_ns > 0;
        outcome.requests += batch;
    }
    return outcome;
}

static void a_caller_that_waits_for_each_reply_is_hardly_delayed(void **state)
{
    (void)state;
    assert_in_range(serve(&(struct gather){0}, 1, MICROSECOND).pauses, 1, TURNS / 500);
}

static void a_stream_is_taken_in_batches_that_leave_its_callers_work(void **state)
{
    struct gather gather = {0};

    (void)state;
    serve(&gather, 8, 10 * MICROSECOND);
    assert_in_range(serve(&gather, 8, 10 * MICROSECOND).requests, 4 * TURNS, 6 * TURNS);
    serve(&gather, 32, 2 * MICROSECOND);
    assert_in_range(serve(&gather, 32, 2 * MICROSECOND).requests, 16 * TURNS, 24 * TURNS);
}

static void pauses_end_soon_after_a_stream(void **state)
{
    struct gather gather = {0};

    (void)state;
    serve(&gather, 32, 2 * MICROSECOND);
    assert_in_range(serve(&gather, 1, MICROSECOND).pauses, 1, TURNS / 250);
}

static void a_batch_in_flight_is_met_as_it_returns(void **state)
{
    struct gather gather = {0};

    (void)state;
    serve(&gather, 32, 2 * MICROSECOND);
    gather_note(&gather, gather.arrived + 32, 32);
    assert_true(gather_next(&gather, WORK, true).until_datagram);
}

static void a_long_turn_is_followed_by_no_pause(void **state)
{
    struct gather gather = {0};

    (void)state;
    serve(&gather, 32, 2 * MICROSECOND);
    assert_int_equal(gather_next(&gather, MILLISECOND, false).time_ns, 0);
    assert_in_range(gather_next(&gather, WORK, false).time_ns, 1, GATHER_PAUSE_MAX);
}

static void a_daemon_without_callers_never_pauses(void **state)
{
    struct gather gather = {0};

    (void)state;
    for (unsigned turn = 0; turn < TURNS; turn++)
        assert_int_equal(gather_next(&gather, WORK, true).time_ns, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_caller_that_waits_for_each_reply_is_hardly_delayed),
        cmocka_unit_test(a_stream_is_taken_in_batches_that_leave_its_callers_work),
        cmocka_unit_test(pauses_end_soon_after_a_stream),
        cmocka_unit_test(a_batch_in_flight_is_met_as_it_returns),
        cmocka_unit_test(a_long_turn_is_followed_by_no_pause),
        cmocka_unit_test(a_daemon_without_callers_never_pauses),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
