/* rpctl qos. rpclient/admin/commands.h describes the request. */
#include "proto/qos.h"
#include "base/units.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"

#include <stdio.h>
#include <stdlib.h>

#define UNCHANGED UINT64_MAX

enum {
    LENDERS_TIMEOUT_MS = 30000, /* well beyond the client's own wait for its lenders */
};

enum spare {
    SPARE_YES,
    SPARE_NO,
    SPARE_UNCHANGED,
};

static const char *const spare_names[] = {"yes", "no", NULL};

struct change {
    uint64_t slice_ns, period_ns;
    enum spare spare;
};

/* Takes `request`. Sets `qos` to the terms in force afterwards. */
static int ask_terms(const char *control_path, json_t *request, struct qos *qos,
                     struct problem *problem)
{
    struct admin_question question = {control_path, request, .timeout_ms = LENDERS_TIMEOUT_MS};
    json_t *result = NULL;
    int error = daemons_ask_one("rpclient", &question, &result, problem);

    qos->slice_ns = reply_number(result, "slice_ns");
    qos->period_ns = reply_number(result, "period_ns");
    qos->no_spare = json_is_false(json_object_get(result, "spare"));
    json_decref(result);
    json_decref(request);
    return error;
}

/* Returns whether any option was given. */
static bool apply_change(const struct change *change, struct qos *qos)
{
    if (change->slice_ns != UNCHANGED)
        qos->slice_ns = change->slice_ns;
    if (change->period_ns != UNCHANGED)
        qos->period_ns = change->period_ns;
    if (change->spare != SPARE_UNCHANGED)
        qos->no_spare = change->spare == SPARE_NO;
    return change->slice_ns != UNCHANGED || change->period_ns != UNCHANGED ||
           change->spare != SPARE_UNCHANGED;
}

static int set_terms(const char *control_path, struct qos *qos, struct problem *problem)
{
    const char *fault = qos_check(qos);

    if (fault)
        settings_reject("cannot ask for %s in every %s: %s", time_format(qos->slice_ns).text,
                        time_format(qos->period_ns).text, fault);
    return ask_terms(control_path,
                     json_pack("{ss sI sI sb}", "command", "qos", "slice_ns",
                               (json_int_t)qos->slice_ns, "period_ns", (json_int_t)qos->period_ns,
                               "spare", !qos->no_spare),
                     qos, problem);
}

static void print_terms(const struct qos *qos)
{
    if (qos->slice_ns == 0)
        puts("No guarantee: spare time only.");
    else
        printf("Guaranteed %s in every %s (%.3g%% of each lender), %s spare time.\n",
               time_format(qos->slice_ns).text, time_format(qos->period_ns).text,
               100.0 * qos_share(qos) / QOS_WHOLE, qos->no_spare ? "and no" : "plus");
}

int command_qos(int argc, char **argv)
{
    const char *control_path = NULL;
    struct change change = {UNCHANGED, UNCHANGED, SPARE_UNCHANGED};
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "the client's admin socket (default: the one client of this host)"},
        {"slice", SETTING_TIME, &change.slice_ns,
         .help = "service time guaranteed in every period; 0 for none", .max = QOS_PERIOD_MAX},
        {"period", SETTING_TIME, &change.period_ns, .help = "how often the slice is given",
         .min = QOS_PERIOD_MIN, .max = QOS_PERIOD_MAX},
        {"spare", SETTING_CHOICE, &change.spare, .help = "take spare time beyond the slice",
         .choices = spare_names},
        {0},
    };
    const struct program program = {
        .name = "rpctl qos",
        .usage = "[--slice TIME] [--period TIME] [--spare yes|no]",
        .summary = "Shows or changes what a running client asks of its lenders' time. Terms that\n"
                   "are left out stay as they are.",
        .settings = settings,
    };
    struct problem problem;
    struct qos qos;

    settings_load(&program, argc, argv);

    int error = ask_terms(control_path, json_pack("{ss}", "command", "qos"), &qos, &problem);

    if (!error && apply_change(&change, &qos))
        error = set_terms(control_path, &qos, &problem);
    if (error)
        return problem_print(&problem, EXIT_FAILURE);
    print_terms(&qos);
    return EXIT_SUCCESS;
}
