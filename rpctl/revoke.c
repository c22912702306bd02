/* rpctl revoke and rpctl resume. rpsrvd/admin/commands.h describes the requests. */
#include "base/units.h"
#include "common/settings/settings.h"
#include "proto/core.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/meter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CONTROL_HELP "the lender's admin socket (default: the one lender of this host)"

enum {
    /* Progress comes ten times a second, but a host that is short of memory can stall for long. */
    SILENCE_TIMEOUT_MS = 30000,
};

struct order {
    char client[NAME_BYTES];
    uint64_t amount_bytes, timeout_ns;
    bool force;
};

struct progress {
    uint64_t total_bytes, left_bytes, dropped_bytes;
    const char *obstacle; /* lives as long as the JSON does */
};

struct display {
    struct meter meter;
    char obstacle[512]; /* the last one shown */
};

static struct progress read_progress(const json_t *json)
{
    const char *obstacle = json_string_value(json_object_get(json, "obstacle"));

    return (struct progress){
        .total_bytes = reply_number(json, "total_bytes"),
        .left_bytes = reply_number(json, "left_bytes"),
        .dropped_bytes = reply_number(json, "dropped_bytes"),
        .obstacle = obstacle ? obstacle : "",
    };
}

static void show_progress(const json_t *json, void *user)
{
    struct display *display = user;
    struct progress progress = read_progress(json);

    if (*progress.obstacle && strcmp(progress.obstacle, display->obstacle) != 0) {
        snprintf(display->obstacle, sizeof(display->obstacle), "%s", progress.obstacle);
        meter_clear(&display->meter);
        printf("Waiting: %s\n", display->obstacle);
    }
    meter_show(&display->meter, excess(progress.total_bytes, progress.left_bytes),
               progress.total_bytes);
}

static bool stops_lending(const struct order *order)
{
    return !order->client[0] && order->amount_bytes == 0;
}

static void report_dropped(const struct progress *progress)
{
    struct problem problem;

    problem_set(&problem, 0,
                "dropped %s of leases without their clients' consent; pages that had no other "
                "copy are lost",
                size_format(progress->dropped_bytes).text);
    problem_print(&problem, EXIT_SUCCESS);
}

static int report_timeout(const struct order *order, const struct progress *progress)
{
    struct problem problem;

    problem_set(&problem, 0,
                "timed out after %s with %s of %s still lent: %s. Those pages are kept%s; %s, or "
                "drop them with --force",
                time_format(order->timeout_ns).text, size_format(progress->left_bytes).text,
                size_format(progress->total_bytes).text,
                *progress->obstacle ? progress->obstacle : "the pages were still moving",
                stops_lending(order) ? ", and revocation goes on until 'rpctl resume'" : "",
                *progress->obstacle ? "make room for them elsewhere" : "give a longer --timeout");
    return problem_print(&problem, EXIT_FAILURE);
}

static int report_outcome(const struct order *order, const struct progress *progress)
{
    if (progress->dropped_bytes > 0)
        report_dropped(progress);
    if (progress->left_bytes > 0)
        return report_timeout(order, progress);
    if (progress->total_bytes == 0)
        printf("Nothing was lent.");
    else if (progress->total_bytes < order->amount_bytes)
        printf("Took back %s, which is all that was lent.",
               size_format(progress->total_bytes).text);
    else
        printf("Took back %s.", size_format(progress->total_bytes).text);
    puts(stops_lending(order) ? " Lending has stopped until 'rpctl resume'." : "");
    return EXIT_SUCCESS;
}

static int place_order(const char *control_path, const struct order *order)
{
    struct display display = {0};
    struct problem problem;
    json_t *amount = order->amount_bytes ? json_integer((json_int_t)order->amount_bytes) : NULL;
    json_t *request =
        json_pack("{ss sI ss* so* sb}", "command", "revoke", "timeout_ns",
                  (json_int_t)order->timeout_ns, "client", order->client[0] ? order->client : NULL,
                  "amount_bytes", amount, "force", order->force);
    struct admin_question question = {control_path, request, SILENCE_TIMEOUT_MS, show_progress,
                                      &display};
    json_t *result = NULL;

    meter_init(&display.meter);

    int error = daemons_ask_one("rpsrvd", &question, &result, &problem);
    struct progress progress = read_progress(result);

    meter_clear(&display.meter);

    int status = error ? problem_print(&problem, EXIT_FAILURE) : report_outcome(order, &progress);

    json_decref(result);
    json_decref(request);
    return status;
}

int command_revoke(int argc, char **argv)
{
    const char *control_path = NULL;
    struct order order = {.timeout_ns = 300 * SECOND};
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path, .help = CONTROL_HELP},
        {"client", SETTING_NAME, order.client, .help = "take back only what this client holds"},
        {"amount", SETTING_SIZE, &order.amount_bytes,
         .help = "take back at least this much, in whole leases", .min = 1, .max = GIB * GIB},
        {"timeout", SETTING_TIME, &order.timeout_ns, .help = "how long to wait for pages to move",
         .max = 3600 * SECOND * 24 * 365},
        {"force", SETTING_FLAG, &order.force,
         .help = "drop what cannot move, and all that is left at the timeout; pages with no other "
                 "copy are lost"},
        {0},
    };
    const struct program program = {
        .name = "rpctl revoke",
        .usage = "[--client NAME] [--amount SIZE] [--timeout TIME] [--force]",
        .summary = "Takes lent memory back, by having clients move their pages elsewhere. Without\n"
                   "--client or --amount it takes everything, and lending stops until\n"
                   "'rpctl resume'. It succeeds only when the memory is free.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);
    return place_order(control_path, &order);
}

int command_resume(int argc, char **argv)
{
    struct admin_question question = {.timeout_ms = ANSWER_TIMEOUT_MS};
    const struct setting settings[] = {
        {"control", SETTING_PATH, &question.path, .help = CONTROL_HELP},
        {0},
    };
    const struct program program = {
        .name = "rpctl resume",
        .usage = "[--control PATH]",
        .summary = "Lends again, after 'rpctl revoke' has stopped it.",
        .settings = settings,
    };
    struct problem problem;

    settings_load(&program, argc, argv);

    json_t *request = json_pack("{ss}", "command", "resume"), *result = NULL;

    question.request = request;

    int error = daemons_ask_one("rpsrvd", &question, &result, &problem);

    json_decref(result);
    json_decref(request);
    if (error)
        return problem_print(&problem, EXIT_FAILURE);
    puts("Lending is on.");
    return EXIT_SUCCESS;
}
