/* The governor's core, on figures that the model in tests/sim/jobs.h does not produce. */
#include "governor/core/governor.h"
#include "governor/options.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void a_fence_that_does_not_hold_comes_down(void **state)
{
    struct confines confines = {
        .limit_bytes = UINT64_MAX, .outer_bytes = 64 * GIB, .can_fence = true};
    struct fence fence = {0};
    uint64_t second = 1;

    (void)state;
    for (; second <= 10; second++) {
        fence_decide(&fence, &confines, true, second * SECOND);
        assert_true(fence.bytes > 0);
        confines.resident_bytes = fence.bytes + (second % 2 ? 0 : MIB);
    }
    for (; second <= 13; second++)
        fence_decide(&fence, &confines, true, second * SECOND);
    assert_int_equal(fence.bytes, 0);
}

static struct reading thrasher(uint64_t id, uint64_t seconds, bool is_on_files)
{
    return (struct reading){
        .id = id,
        .resident_bytes = 16 * GIB,
        .swapped_bytes = is_on_files ? 0 : 16 * GIB,
        .limit_bytes = UINT64_MAX,
        .refaults = 8000 * seconds,
        .file_refaults = is_on_files ? 8000 * seconds : 0,
        .evictions = 8000 * seconds,
        .stall_ns = seconds * SECOND / 2,
    };
}

/* What is protected, of 48 GiB, when two children thrash beside a quiet one. */
static uint64_t shield_beside_a_quiet_child(bool is_on_files)
{
    const struct surroundings surroundings = {
        .confines = {.resident_bytes = 48 * GIB, .limit_bytes = 48 * GIB, .outer_bytes = 99 * GIB}};
    struct governor_options options;
    struct governor governor;

    governor_options_init(&options);
    governor_init(&governor, &options.config);
    for (uint64_t second = 1; second <= 3; second++) {
        const struct reading readings[] = {
            {.id = 1, .resident_bytes = 16 * GIB, .limit_bytes = UINT64_MAX},
            thrasher(2, second, is_on_files),
            thrasher(3, second, is_on_files),
        };

        for (size_t i = 0; i < ARRAY_LEN(readings); i++)
            assert_int_equal(governor_observe(&governor, "job", &readings[i]), 0);
        governor_decide(&governor, &surroundings, second * SECOND);
    }

    uint64_t protected_bytes = governor.protected_bytes;

    governor_free(&governor);
    return protected_bytes;
}

static void a_hunger_for_files_takes_nothing_from_a_quiet_child(void **state)
{
    (void)state;
    assert_int_equal(shield_beside_a_quiet_child(true), (42 - 16) * GIB);
    assert_int_equal(shield_beside_a_quiet_child(false), 36 * GIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fence_that_does_not_hold_comes_down),
        cmocka_unit_test(a_hunger_for_files_takes_nothing_from_a_quiet_child),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
