#include "rpctl/advise/advise.h"

#include "base/units.h"
#include "common/settings/settings.h"
#include "common/settings/values.h"
#include "rpctl/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    DEFAULT_SIZES = 4,
    DEFAULT_LIMIT = 1000000,
    OVERHEAD_BYTES = 256, /* about what the cache spends on a page, beyond its contents */
    READS_MIN = 1000,
    /* These are shares of the round trips for reads with no cache. */
    WORTHWHILE_PERCENT = 20,
    NEAR_SIZE_PERCENT = 10,
    NEAR_SETTING_PERCENT = 2,
    /* Pages that pack to more than this fit no better in the cache than in the programs. */
    DENSE_PAGE_BYTES = PAGE_BYTES * 3 / 4,
};

struct sizes {
    uint64_t bytes[ADVICE_SIZES_MAX]; /* rising */
    size_t count;
};

static void add_size(struct sizes *sizes, uint64_t bytes)
{
    size_t at = 0;

    while (at < sizes->count && sizes->bytes[at] < bytes)
        at++;
    if (at < sizes->count && sizes->bytes[at] == bytes)
        return;
    if (sizes->count == ADVICE_SIZES_MAX)
        settings_reject("--sizes takes at most %d sizes", ADVICE_SIZES_MAX);
    memmove(&sizes->bytes[at + 1], &sizes->bytes[at], (sizes->count++ - at) * sizeof(bytes));
    sizes->bytes[at] = bytes;
}

static void parse_sizes(const char *list, struct sizes *sizes)
{
    do {
        size_t length = strcspn(list, ",");
        struct problem problem;
        uint64_t bytes = 0;
        char text[64];

        snprintf(text, sizeof(text), "%.*s", (int)length, list);
        if (value_size(text, &bytes, &problem) < 0)
            settings_reject("--sizes: %s", problem.text);
        if (bytes < CACHE_SIZE_MIN_BYTES)
            settings_reject("--sizes: '%s' is less than the smallest cache, %" PRIu64 "M", text,
                            CACHE_SIZE_MIN_BYTES / MIB);
        add_size(sizes, bytes);
        list += length;
    } while (*list++);
}

/* The least cache, for prefetch alone, and powers of two up to one that holds the whole trace. */
static void suit_sizes(const struct replay *replay, struct sizes *sizes)
{
    uint64_t whole_bytes = replay->packed_bytes + (uint64_t)replay->stored_pages * OVERHEAD_BYTES;
    uint64_t bytes = CACHE_SIZE_MIN_BYTES;

    add_size(sizes, bytes);
    while (bytes < GIB && bytes < whole_bytes * 5 / 4 + CACHE_MIN_BYTES)
        bytes *= 2;
    for (; sizes->count <= DEFAULT_SIZES && bytes > CACHE_SIZE_MIN_BYTES; bytes /= 2)
        add_size(sizes, bytes);
}

static int run_trials(struct advice *advice, const struct sizes *sizes, struct problem *problem)
{
    int error = 0;

    advice->trial_count = 1;
    for (size_t i = 0; i < sizes->count; i++)
        for (enum cache_policy policy = 0; policy < CACHE_POLICIES; policy++)
            for (unsigned prefetch = 0; prefetch < 2; prefetch++)
                advice->trials[advice->trial_count++] =
                    (struct trial){sizes->bytes[i], policy, .prefetch = prefetch};
    for (size_t i = 0; !error && i < advice->trial_count; i++)
        error = replay_run(&advice->replay, &advice->trials[i], problem);
    return error;
}

/* The first trial up to `max_bytes` that is within `percent` of the best of them. */
static const struct trial *first_near_best(const struct advice *advice, uint64_t max_bytes,
                                           unsigned percent)
{
    const struct trial *first = &advice->trials[1], *end = advice->trials + advice->trial_count;
    uint64_t slack = advice->trials[0].read_round_trips * percent / 100, best = UINT64_MAX;

    for (const struct trial *trial = first; trial < end && trial->cache_bytes <= max_bytes; trial++)
        best = min_u64(best, trial->read_round_trips);
    while (first->read_round_trips > best + slack)
        first++;
    return first;
}

static void choose(struct advice *advice)
{
    const struct replay *replay = &advice->replay;
    const struct trial *none = &advice->trials[0];
    bool dense = replay->packed_bytes > (uint64_t)replay->stored_pages * DENSE_PAGE_BYTES;
    uint64_t max_bytes = dense ? advice->trials[1].cache_bytes : UINT64_MAX;
    uint64_t bytes = first_near_best(advice, max_bytes, NEAR_SIZE_PERCENT)->cache_bytes;
    const struct trial *best = first_near_best(advice, bytes, NEAR_SETTING_PERCENT);
    uint64_t saved = excess(none->read_round_trips, best->read_round_trips);

    advice->choice = none;
    if (replay->reads < READS_MIN) {
        advice->reason = "The trace has too few reads to show a gain; record while the host swaps.";
    } else if (saved * 100 < none->read_round_trips * WORTHWHILE_PERCENT) {
        advice->reason = dense ? "These pages hardly compress, so the programs use the RAM better."
                               : "A cache would save less than a fifth of the waits for reads.";
    } else {
        advice->choice = best;
        advice->reason = dense
                             ? "These pages hardly compress, so only the smallest size is advised."
                             : "It is the smallest size that comes near the best.";
    }
}

static void warn_of_holes(const struct replay *replay, const char *path)
{
    if (replay->truncated)
        fprintf(stderr, "rpctl: warning: %s is truncated; using the requests that it has\n", path);
    if (replay->limited)
        fprintf(stderr, "rpctl: warning: using only the first %zu requests; --limit sets that\n",
                replay->step_count);
    if (replay->dropped)
        fprintf(stderr, "rpctl: warning: %" PRIu64 " requests were dropped from this trace\n",
                replay->dropped);
}

static int study(struct advice *advice, const char *path, struct sizes *sizes,
                 struct problem *problem)
{
    if (advice->replay.step_count == 0)
        return problem_set(problem, -ENODATA, "%s has no requests; record while the host swaps",
                           path);
    warn_of_holes(&advice->replay, path);
    if (sizes->count == 0)
        suit_sizes(&advice->replay, sizes);

    int error = run_trials(advice, sizes, problem);

    if (!error)
        choose(advice);
    return error;
}

int command_advise(int argc, char **argv)
{
    const char *path = NULL, *size_list = NULL;
    uint64_t limit = DEFAULT_LIMIT;
    bool json = false;
    const struct setting settings[] = {
        {"sizes", SETTING_PATH, &size_list,
         .help = "cache sizes to try, such as 16M,64M (default: to suit the trace)"},
        {"limit", SETTING_COUNT, &limit, .help = "the most requests to replay", .min = 1,
         .max = UINT32_MAX},
        {"json", SETTING_FLAG, &json, .help = "print JSON"},
        {0},
    };
    const struct program program = {
        .name = "rpctl advise",
        .usage = "TRACE [--sizes A,B,C] [--json]",
        .summary =
            "Replays a file from 'rpctl trace' through the cache, at several sizes and with\n"
            "each policy, and recommends a setting.",
        .settings = settings,
        .operand_name = "TRACE",
        .operand = &path,
    };
    struct sizes sizes = {0};
    struct advice advice = {0};
    struct problem problem;

    settings_load(&program, argc, argv);
    if (size_list)
        parse_sizes(size_list, &sizes);

    int error = replay_load(&advice.replay, path, limit, &problem);

    if (!error)
        error = study(&advice, path, &sizes, &problem);
    if (!error && !json)
        advice_print(&advice);
    if (!error && json && advice_print_json(&advice) < 0)
        error = problem_set(&problem, -ENOMEM, "cannot print the advice");
    replay_free(&advice.replay);
    return error ? problem_print(&problem, EXIT_FAILURE) : EXIT_SUCCESS;
}
