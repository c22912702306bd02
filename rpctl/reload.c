/* rpctl reload. common/reload.h and rpclient/takeover/upgrade.h describe the request. */
#include "common/settings/key.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SYSTEM_SOCKETS "/run/rpswap/"

struct reloading {
    const char *key_path; /* or NULL */
    bool fell_short;
};

static int ask(const char *path, json_t *request, json_t **result, struct problem *problem)
{
    struct admin_question question = {path, request, .timeout_ms = HANDOVER_TIMEOUT_MS};
    int error = admin_ask(&question, result, problem);

    json_decref(request);
    if (error == -EREMOTEIO && strstr(problem->text, "has no command"))
        problem_prefix(problem, error, "a daemon of the first release needs a restart: ");
    return error;
}

/* Unless told to, it gives the host's keys only to a daemon whose socket root has made room for. */
static int ask_with_keys(const char *path, const char *key_path, json_t **result,
                         struct problem *problem)
{
    char text[KEY_RING_TEXT_BYTES];
    struct key_ring keys;

    if (!key_path && strncmp(path, SYSTEM_SOCKETS, strlen(SYSTEM_SOCKETS)) != 0)
        return problem_set(problem, -EINVAL,
                           "the daemon at %s cannot read its key file; name that with --key", path);
    if (key_load(key_path ? key_path : KEY_DEFAULT_PATH, &keys, problem) < 0)
        return problem_prefix(problem, -EINVAL, "did not reload the daemon at %s: ", path);
    key_ring_encode(&keys, text);
    return ask(
        path,
        json_pack("{ss ss sb}", "command", "reload", "keys", text, "keys_are_a_guess", !key_path),
        result, problem);
}

static void print_outcome(const json_t *result)
{
    const json_t *keys = json_object_get(result, "keys");
    const json_t *warnings = json_object_get(result, "warnings");
    uint64_t ended = reply_number(result, "ended_connections");

    printf("Reloaded the %s.", field_text(result, "role"));
    for (size_t i = 0; i < json_array_size(keys); i++)
        printf("%s%s", i ? ", " : " Keys: ", json_string_value(json_array_get(keys, i)));
    puts(json_array_size(keys) ? "." : "");
    if (ended > 0)
        printf("It ended %llu connection%s that used a retired key.\n", (unsigned long long)ended,
               ended == 1 ? "" : "s");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        printf("Warning: %s.\n", json_string_value(json_array_get(warnings, i)));
    reload_print_leftovers(result);
}

void reload_print_leftovers(const json_t *result)
{
    if (*field_text(result, "needs_restart"))
        printf("These settings have changed, but need a restart: %s.\n",
               field_text(result, "needs_restart"));
    if (*field_text(result, "warning"))
        printf("The cache keeps its earlier size: %s.\n", field_text(result, "warning"));
    if (*field_text(result, "keys_kept"))
        printf("The client still holds the keys %s, which its file has lost: some of its pages are "
               "on no lender that has accepted another. Give the lenders the new key, and reload "
               "until this message goes.\n",
               field_text(result, "keys_kept"));
}

static int reload_daemon(const char *path, void *user, struct problem *problem)
{
    struct reloading *reloading = user;
    json_t *result = NULL;
    int error = ask(path, json_pack("{ss}", "command", "reload"), &result, problem);

    if (!error && json_is_true(json_object_get(result, "wants_keys"))) {
        json_decref(result);
        result = NULL;
        error = ask_with_keys(path, reloading->key_path, &result, problem);
    }
    if (!error)
        print_outcome(result);
    reloading->fell_short |= *field_text(result, "keys_kept") != '\0';
    json_decref(result);
    fflush(stdout);
    return error;
}

int command_reload(int argc, char **argv)
{
    const char *control_path = NULL;
    struct reloading reloading = {0};
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "a daemon's admin socket (default: every daemon of this host)"},
        {"key", SETTING_PATH, &reloading.key_path,
         .help =
             "the key file of a daemon that gets a copy from systemd (default: " KEY_DEFAULT_PATH
             ")"},
        {0},
    };
    const struct program program = {
        .name = "rpctl reload",
        .usage = "[OPTION]...",
        .summary = "Has running daemons read their settings and their key file again. A daemon\n"
                   "that finds a fault in either changes nothing. Swap stays on.",
        .settings = settings,
    };

    settings_load(&program, argc, argv);

    int status = daemons_visit(control_path, reload_daemon, &reloading);

    return reloading.fell_short ? EXIT_FAILURE : status;
}
