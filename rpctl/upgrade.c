/* rpctl upgrade. rpclient/takeover/upgrade.h describes the request. */
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void print_outcome(const json_t *result)
{
    printf("The client now runs version %s, from %s.\n", field_text(result, "version"),
           field_text(result, "program"));
    reload_print_leftovers(result);
}

int command_upgrade(int argc, char **argv)
{
    const char *control_path = NULL;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "the client's admin socket (default: the one client of this host)"},
        {0},
    };
    const struct program program = {
        .name = "rpctl upgrade",
        .usage = "[OPTION]...",
        .summary = "Has a running client hand over to the program that is now at its path, with\n"
                   "the settings that are now in its file. Swap stays on.",
        .settings = settings,
    };
    struct problem problem;
    json_t *result = NULL;

    settings_load(&program, argc, argv);

    json_t *request = json_pack("{ss}", "command", "upgrade");
    struct admin_question question = {control_path, request, .timeout_ms = HANDOVER_TIMEOUT_MS};
    int error = daemons_ask_one("rpclient", &question, &result, &problem);

    if (error == -EREMOTEIO && strstr(problem.text, "has no command"))
        problem_prefix(&problem, error,
                       "only a client can be upgraded while it runs, and one of the first release "
                       "needs a restart: ");
    if (!error)
        print_outcome(result);
    json_decref(result);
    json_decref(request);
    return error ? problem_print(&problem, EXIT_FAILURE) : EXIT_SUCCESS;
}
