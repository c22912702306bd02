#include "tests/sim/scenario.h"

#include "tests/sim/heap.h"
#include "tests/sim/internal.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

/* Made ahead of each run, since a signal handler may have to print it. */
static char replay_hint[200];
static size_t replay_hint_bytes;

static void print_replay_hint(void)
{
    if (write(STDERR_FILENO, replay_hint, replay_hint_bytes) >= 0)
        replay_hint_bytes = 0;
}

static void on_abort(int signal_number)
{
    (void)signal_number;
    print_replay_hint();
}

/* The sanitizers call these before they report. */
void __asan_on_error(void);
void __ubsan_on_report(void);

void __asan_on_error(void)
{
    print_replay_hint();
}

void __ubsan_on_report(void)
{
    print_replay_hint();
}

uint64_t scenario_setting(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    uint64_t value;
    char *end;

    if (!text || !*text)
        return fallback;
    errno = 0;
    value = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno) {
        fprintf(stderr, "%s must be a whole number, not \"%s\"\n", name, text);
        exit(2);
    }
    return value;
}

void scenario_fail(void)
{
    fail();
    abort();
}

static void run_seeds(void **state)
{
    const struct scenario *scenario = *state;
    uint64_t first = scenario_setting("SIM_SEED", 1);
    uint64_t count = scenario_setting("SIM_SEEDS", getenv("SIM_SEED") ? 1 : scenario->seeds);

    assert_true(count > 0);
    for (uint64_t i = 0; i < count; i++) {
        struct sim *sim = sim_new(first + i);

        snprintf(replay_hint, sizeof(replay_hint),
                 "Replay with: SIM_ONLY=%s SIM_SEED=%" PRIu64 " SIM_VERBOSE=1 %s\n", scenario->name,
                 sim->seed, program_invocation_name);
        replay_hint_bytes = strlen(replay_hint);
        scenario->run(sim);
        sim_free(sim);
        replay_hint_bytes = 0;
    }
    print_message("seeds %" PRIu64 " to %" PRIu64 "\n", first, first + count - 1);
}

/* cmocka comes here after a failed check, and after a crash. */
static int after_seeds(void **state)
{
    (void)state;
    heap_watch(false);
    print_replay_hint();
    return 0;
}

int scenario_main(const char *group, const struct scenario *scenarios, size_t count)
{
    struct CMUnitTest *tests = sim_alloc(count * sizeof(*tests));
    const char *only = getenv("SIM_ONLY");
    int failures;

    for (size_t i = 0; i < count; i++)
        tests[i] = (struct CMUnitTest){
            .name = scenarios[i].name,
            .test_func = run_seeds,
            .teardown_func = after_seeds,
            .initial_state = (void *)&scenarios[i],
        };
    if (only)
        cmocka_set_test_filter(only);
    signal(SIGABRT, on_abort);
    failures = _cmocka_run_group_tests(group, tests, count, NULL, NULL);
    free(tests);
    return failures != 0;
}
