/* rpctl revoke and rpctl resume. rpsrvd/admin/commands.h describes the requests. */
#include "base/units.h"
#include "common/settings/settings.h"
#include "proto/core.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"
#include "rpctl/forecast.h"
#include "rpctl/meter.h"

#include <errno.h>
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
    bool force, keep_copies, dry_run;
};

struct progress {
    uint64_t total_bytes, left_bytes, dropped_bytes, unreplaced_bytes;
    const char *obstacle, *warning; /* they live as long as the JSON does */
};

struct display {
    struct meter meter;
    char obstacle[512]; /* the last one shown */
};

static struct progress read_progress(const json_t *json)
{
    return (struct progress){
        .total_bytes = reply_number(json, "total_bytes"),
        .left_bytes = reply_number(json, "left_bytes"),
        .dropped_bytes = reply_number(json, "dropped_bytes"),
        .unreplaced_bytes = reply_number(json, "unreplaced_bytes"),
        .obstacle = field_text(json, "obstacle"),
        .warning = field_text(json, "warning"),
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
                "%s",
                time_format(order->timeout_ns).text, size_format(progress->left_bytes).text,
                size_format(progress->total_bytes).text,
                *progress->obstacle ? progress->obstacle : "the pages were still moving",
                stops_lending(order) ? ", and revocation goes on until 'rpctl resume'" : "",
                *progress->obstacle ? "make room for them elsewhere" : "give a longer --timeout",
                order->keep_copies ? "leave out --keep-copies" : "drop them with --force");
    return problem_print(&problem, EXIT_FAILURE);
}

static int report_outcome(const struct order *order, const struct progress *progress)
{
    if (progress->dropped_bytes > 0)
        report_dropped(progress);
    if (progress->unreplaced_bytes > 0)
        printf("Warning: clients gave up %s of copies, since no other lender had room. Those pages "
               "have one copy until there is room.\n",
               size_format(progress->unreplaced_bytes).text);
    if (*progress->warning)
        printf("Warning: %s.\n", progress->warning);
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

/* Adds the fields that say which leases are meant. */
static json_t *with_scope(json_t *request, const struct order *order)
{
    if (order->client[0])
        json_object_set_new(request, "client", json_string(order->client));
    if (order->amount_bytes)
        json_object_set_new(request, "amount_bytes", json_integer((json_int_t)order->amount_bytes));
    return request;
}

static int look_ahead(const char *control_path, const struct order *order)
{
    json_t *request = with_scope(json_pack("{ss}", "command", "forecast"), order), *forecast = NULL;
    struct admin_question question = {control_path, request, .timeout_ms = SILENCE_TIMEOUT_MS};
    struct problem problem, reason;
    int error = daemons_ask_one("rpsrvd", &question, &forecast, &problem);

    if (error == -EREMOTEIO && strstr(problem.text, "has no command"))
        problem_prefix(&problem, error, "a lender of the first release cannot look ahead: ");
    if (!error && order->dry_run)
        forecast_print(forecast);
    if (!error && !order->force && forecast_judge(forecast, order->keep_copies, &reason) < 0)
        error = problem_set(&problem, -ENOSPC, "%s. Nothing has changed", reason.text);
    json_decref(forecast);
    json_decref(request);
    return error ? problem_print(&problem, EXIT_FAILURE) : EXIT_SUCCESS;
}

static int place_order(const char *control_path, const struct order *order)
{
    struct display display = {0};
    struct problem problem;
    json_t *request = with_scope(json_pack("{ss sI sb so*}", "command", "revoke", "timeout_ns",
                                           (json_int_t)order->timeout_ns, "force", order->force,
                                           "keep_copies", order->keep_copies ? json_true() : NULL),
                                 order);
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
        {"keep-copies", SETTING_FLAG, &order.keep_copies,
         .help = "refuse to leave any page with fewer copies than it has"},
        {"dry-run", SETTING_FLAG, &order.dry_run,
         .help = "say what would become of each client's pages, and change nothing"},
        {0},
    };
    const struct program program = {
        .name = "rpctl revoke",
        .usage = "[--client NAME] [--amount SIZE] [OPTION]...",
        .summary = "Takes lent memory back, by having clients move their pages elsewhere. Without\n"
                   "--client or --amount it takes everything, and lending stops until\n"
                   "'rpctl resume'. It succeeds only when the memory is free.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);
    if (order.keep_copies && order.force)
        settings_reject("give either --keep-copies or --force, not both");

    int status =
        order.keep_copies || order.dry_run ? look_ahead(control_path, &order) : EXIT_SUCCESS;

    return status != EXIT_SUCCESS || order.dry_run ? status : place_order(control_path, &order);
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
