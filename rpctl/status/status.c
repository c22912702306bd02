#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/status/render.h"

static void print_reports(const json_t *reports, bool as_json)
{
    for (size_t i = 0; i < json_array_size(reports); i++) {
        json_t *report = json_array_get(reports, i);

        if (as_json)
            json_dumpf(report, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        if (as_json || i > 0)
            putchar('\n');
        if (!as_json)
            render_status(stdout, report, render_wants_colour());
    }
}

int command_status(int argc, char **argv)
{
    const char *control_path = NULL;
    bool as_json = false;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "one daemon's admin socket (default: every daemon of this host)"},
        {"json", SETTING_FLAG, &as_json, .help = "print one line of JSON for each daemon"},
        {0},
    };
    const struct program program = {
        .name = "rpctl status",
        .usage = "[--control PATH] [--json]",
        .summary = "Shows what this host's daemons are doing.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);

    json_t *request = json_pack("{ss}", "command", "status");
    json_t *reports = json_array();
    int status = daemons_ask(control_path, request, reports);

    print_reports(reports, as_json);
    json_decref(reports);
    json_decref(request);
    return status;
}
