#include "governor/admin/commands.h"

#include "common/os/log.h"
#include "common/os/text.h"
#include "governor/admin/report.h"

#include <string.h>

static void answer_status(struct admin_call *call, const json_t *request, void *user)
{
    const struct governor_admin *admin = user;

    (void)request;
    driver_refresh(admin->driver);
    admin_reply(call, governor_report(admin->driver));
}

struct names {
    char text[64];
};

static void add_name(struct names *names, const char *name, bool is_wanted)
{
    if (is_wanted)
        text_add_to_list(names->text, sizeof(names->text), name);
}

static bool differ(const char *a, const char *b)
{
    return strcmp(a ? a : "", b ? b : "") != 0;
}

static struct names need_restart(const struct governor_admin *admin, const struct daemon *fresh,
                                 const struct governor_options *options)
{
    struct names names = {0};

    add_name(&names, "cgroup", differ(admin->options->cgroup, options->cgroup));
    add_name(&names, "dry-run", admin->options->dry_run != options->dry_run);
    add_name(&names, "control", differ(admin->daemon->control_path, fresh->control_path));
    return names;
}

/* No page waits for the governor, so its loop may wait for the file. */
static void answer_reload(struct admin_call *call, const json_t *request, void *user)
{
    const struct governor_admin *admin = user;
    struct governor_options options;
    struct problem problem;
    struct daemon fresh;

    (void)request;
    if (daemon_reconfigure(&fresh, admin->daemon, governor_options_init(&options), &problem) < 0) {
        log_error("cannot reload: %s. Nothing has changed", problem.text);
        admin_fail(call, "cannot reload the governor: %s. Nothing has changed", problem.text);
        return;
    }

    const struct names fixed = need_restart(admin, &fresh, &options);

    log_set_level(fresh.log_level);
    driver_configure(admin->driver,
                     &(struct driver_config){options.config, options.client_control});
    for (size_t i = 0; i < fresh.warnings.count; i++)
        log_warning("%s", fresh.warnings.at[i].text);
    log_info("reloaded the settings");
    if (fixed.text[0])
        log_warning("these settings have changed, but need a restart: %s", fixed.text);
    admin_reply(call, json_pack("{ss ss so}", "role", "governor", "needs_restart", fixed.text,
                                "warnings", daemon_report_warnings(&fresh.warnings)));
}

const struct admin_command governor_commands[] = {
    {"status", answer_status}, {"reload", answer_reload}, {0}};
