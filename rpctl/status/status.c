#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"
#include "rpctl/status/render.h"

#include <stdlib.h>
#include <string.h>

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

/* Whether some entry of the report's list `list` has `key`, and not as false. */
static bool any_has(const json_t *report, const char *list, const char *key)
{
    json_t *entry;
    size_t i;

    json_array_foreach (field_get(report, list), i, entry) {
        if (field_get(entry, key) && !json_is_false(field_get(entry, key)))
            return true;
    }
    return false;
}

/* The exit status that one daemon earns from --check. */
static int verdict_of(const json_t *report)
{
    const char *role = field_text(report, "role"), *health = field_text(report, "health");
    bool is_well = true;

    if (strcmp(health, "failed") == 0)
        return EXIT_PAGES_LOST;
    if (strcmp(role, "client") == 0)
        is_well = strcmp(health, "healthy") == 0 && json_is_true(field_get(report, "ready"));
    else if (strcmp(role, "lender") == 0)
        is_well = any_has(report, "traders", "up") && !any_has(report, "clients", "stuck");
    return is_well ? EXIT_SUCCESS : EXIT_DEGRADED;
}

static int worst_verdict(const json_t *reports)
{
    int worst = EXIT_SUCCESS;

    for (size_t i = 0; i < json_array_size(reports); i++) {
        int verdict = verdict_of(json_array_get(reports, i));

        worst = verdict > worst ? verdict : worst;
    }
    return worst;
}

int command_status(int argc, char **argv)
{
    const char *control_path = NULL;
    bool as_json = false, check = false;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "one daemon's admin socket (default: every daemon of this host)"},
        {"json", SETTING_FLAG, &as_json, .help = "print one line of JSON for each daemon"},
        {"check", SETTING_FLAG, &check,
         .help = "exit with 3 if a daemon is degraded, and 4 if a client has lost pages"},
        {0},
    };
    const struct program program = {
        .name = "rpctl status",
        .usage = "[--control PATH] [--json] [--check]",
        .summary = "Shows what this host's daemons are doing.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);

    json_t *request = json_pack("{ss}", "command", "status");
    json_t *reports = json_array();
    int status = daemons_ask(control_path, request, reports);

    print_reports(reports, as_json);
    if (check && status == EXIT_SUCCESS)
        status = worst_verdict(reports);
    json_decref(reports);
    json_decref(request);
    return status;
}
