/* rptrader status: the view of the cluster, from all that the traders know. */
#include "common/daemon.h"
#include "common/os/log.h"
#include "trader/commands.h"
#include "trader/view/present.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct request {
    struct selection selection;
    bool json, check;
};

static int print_view(const struct view *view, const struct request *request)
{
    int error = 0;

    if (request->json)
        error = present_json(stdout, view, &request->selection);
    else
        present_text(stdout, view, &request->selection);
    if (!error && (fflush(stdout) != 0 || ferror(stdout)))
        error = errno ? -errno : -EIO;
    return error;
}

/* Returns the exit status. */
static int show(const struct survey *survey, const struct request *request)
{
    static const int verdicts[CLUSTER_HEALTHS] = {[CLUSTER_HEALTHY] = EXIT_SUCCESS,
                                                  [CLUSTER_DEGRADED] = EXIT_DEGRADED,
                                                  [CLUSTER_FAILED] = EXIT_PAGES_LOST};
    struct view view;
    int error = view_make(survey, &view);
    int status = request->check ? verdicts[view.health] : EXIT_SUCCESS;

    if (!error)
        error = print_view(&view, request);
    view_free(&view);
    if (error)
        log_error("cannot print the status: %s", strerror(-error));
    return error ? EXIT_FAILURE : status;
}

/* Unless some trader answered, logs the most telling failure. */
static bool any_answered(const struct survey *survey)
{
    const struct survey_trader *telling = &survey->traders[0];

    for (unsigned i = 0; i < survey->trader_count; i++) {
        if (survey->traders[i].error == 0)
            return true;
        if (survey->traders[i].error == -EKEYREJECTED)
            telling = &survey->traders[i];
    }
    log_error("%s %s: %s%s",
              survey->trader_count == 1 ? "cannot reach trader"
                                        : "cannot reach any trader, such as",
              telling->name, survey_fault(telling),
              telling->error == -EKEYREJECTED
                  ? ""
                  : "; check --traders, and that 'rptrader serve' runs there");
    return false;
}

int status_main(int argc, char *const *argv)
{
    struct request request = {0};
    const struct setting settings[] = {
        {"filter", SETTING_NAME, request.selection.filter,
         .help = "list, in more detail, only the lenders and clients whose names contain this or "
                 "match it as a shell pattern"},
        {"all", SETTING_FLAG, &request.selection.all, .help = "cut no list short"},
        {"json", SETTING_FLAG, &request.json, .help = "print JSON"},
        {"check", SETTING_FLAG, &request.check,
         .help = "exit with 3 if the cluster is degraded, and 4 if a client has lost pages"},
        {0},
    };
    const struct program program = {
        .name = "rptrader status",
        .usage = "--traders A,B,C [OPTION]...",
        .summary = "Ask every trader, and show the cluster's health, lenders and clients.",
        .section = "rptrader",
        .settings = settings,
    };
    struct daemon daemon;
    struct survey survey;
    int status = EXIT_FAILURE;

    daemon_configure(&daemon, &program, DAEMON_TRADERS, argc, argv);
    if (survey_take(&daemon.keys, daemon.traders, SURVEY_MEMBERS, &survey) == 0 &&
        any_answered(&survey))
        status = show(&survey, &request);
    survey_free(&survey);
    daemon_close(&daemon);
    return status;
}
