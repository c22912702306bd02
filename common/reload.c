#include "common/reload.h"

#include "common/os/log.h"
#include "common/os/text.h"
#include "common/worker.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    STACK_BYTES = 512 * 1024, /* name service modules are not frugal */
};

struct reload {
    struct daemon *daemon;
    struct shell *shell;
    const struct reload_ops *ops;
    void *user;
    struct worker *worker; /* since files and name servers can be slow */
    bool is_busy;
    struct admin_call *call; /* or NULL */

    /* Of the reload that is under way. */
    const struct program *program;
    struct daemon fresh;
    struct key_ring given; /* by the caller */
    struct problem problem;
    uint32_t earlier_first_key;
    char needs_restart[256];
};

int reload_new(struct daemon *daemon, struct shell *shell, const struct reload_ops *ops, void *user,
               struct reload **reload)
{
    struct reload *made = calloc(1, sizeof(*made));
    int error = made ? worker_new(shell_base(shell), STACK_BYTES, &made->worker) : -ENOMEM;

    if (error) {
        log_error("cannot start the thread that reloads the settings: %s", strerror(-error));
        free(made);
        return error;
    }
    made->daemon = daemon;
    made->shell = shell;
    made->ops = ops;
    made->user = user;
    *reload = made;
    return 0;
}

void reload_free(struct reload *reload)
{
    if (!reload || reload->is_busy) /* the thread has it, until the process ends */
        return;
    worker_free(reload->worker);
    free(reload);
}

void reload_note_fixed(struct reload *reload, const char *name, bool differs)
{
    if (differs)
        text_add_to_list(reload->needs_restart, sizeof(reload->needs_restart), name);
}

void reload_compare_fixed(struct reload *reload, const char *name, const char *running,
                          const char *read)
{
    reload_note_fixed(reload, name, strcmp(running ? running : "", read ? read : "") != 0);
}

bool reload_has_new_first_key(const struct reload *reload)
{
    return reload->daemon->keys.at[0].fingerprint != reload->earlier_first_key;
}

static int read_files(void *user)
{
    struct reload *reload = user;
    struct daemon *fresh = &reload->fresh;
    int error = daemon_reconfigure(fresh, reload->daemon, reload->program, &reload->problem);

    if (!error)
        error = daemon_check_traders(fresh, reload->daemon->traders, &reload->problem);
    if (error)
        return error;
    if (reload->given.count == 0)
        return key_load(fresh->key_path, &fresh->keys, &reload->problem);
    fresh->keys = reload->given;
    return 0;
}

/* It comes first, as the only step that can fail. */
static int apply_traders(struct reload *reload)
{
    const char *traders = reload->fresh.traders;

    if (!traders || strcmp(traders, reload->daemon->traders) == 0)
        return 0;

    int error = shell_find_traders(reload->shell, traders);

    if (error)
        return problem_set(&reload->problem, error, "cannot look up the traders: %s",
                           strerror(-error));
    reload->daemon->traders = traders;
    return 0;
}

static json_t *apply_rest(struct reload *reload)
{
    struct daemon *daemon = reload->daemon, *fresh = &reload->fresh;
    size_t ended = shell_set_keys(reload->shell, &fresh->keys);

    reload->earlier_first_key = daemon->keys.at[0].fingerprint;
    daemon->keys = fresh->keys;
    daemon->key_path = fresh->key_path;
    daemon->log_level = fresh->log_level;
    log_set_level(daemon->log_level);

    reload->needs_restart[0] = '\0';
    reload_compare_fixed(reload, "name", daemon->name, fresh->name);
    reload_compare_fixed(reload, "domain", daemon->domain, fresh->domain);
    reload_compare_fixed(reload, "control", daemon->control_path, fresh->control_path);
    reload->ops->apply(reload->user, reload);

    for (size_t i = 0; i < fresh->warnings.count; i++)
        log_warning("%s", fresh->warnings.at[i].text);
    log_info("reloaded the settings, and the keys %s", key_ring_format(&daemon->keys).text);
    if (ended > 0)
        log_warning("ended %zu connections that used a retired key", ended);
    if (*reload->needs_restart)
        log_warning("these settings have changed, but need a restart: %s", reload->needs_restart);
    // clang-format off
    return json_pack("{ss so sI ss so}",
        "role", reload->ops->role,
        "keys", daemon_report_keys(daemon),
        "ended_connections", (json_int_t)ended,
        "needs_restart", reload->needs_restart,
        "warnings", daemon_report_warnings(&fresh->warnings));
    // clang-format on
}

static void on_read(void *user, int error)
{
    struct reload *reload = user;

    if (!error)
        error = apply_traders(reload);

    json_t *result = error ? NULL : apply_rest(reload);

    key_ring_wipe(&reload->fresh.keys);
    key_ring_wipe(&reload->given);
    reload->is_busy = false;
    if (error)
        log_error("cannot reload: %s. Nothing has changed", reload->problem.text);
    if (!reload->call)
        json_decref(result);
    else if (error)
        admin_fail(reload->call, "cannot reload the %s: %s. Nothing has changed", reload->ops->role,
                   reload->problem.text);
    else
        admin_reply(reload->call, result);
    reload->call = NULL;
}

static bool has_any_of(const struct key_ring *ring, const struct key_ring *others)
{
    for (uint32_t i = 0; i < others->count; i++)
        if (key_ring_find(ring, others->at[i].fingerprint) >= 0)
            return true;
    return false;
}

/* Returns false if it has ended the call. */
static bool take_keys(struct reload *reload, struct admin_call *call, const json_t *request)
{
    const char *text = json_string_value(json_object_get(request, "keys"));

    if (!key_is_credential(reload->daemon->key_path))
        return true;
    if (!text)
        admin_reply(call, json_pack("{sb}", "wants_keys", true));
    else if (key_ring_decode(text, &reload->given) < 0)
        admin_fail(call, "the keys in the request are not valid");
    else if (json_is_true(json_object_get(request, "keys_are_a_guess")) &&
             !has_any_of(&reload->daemon->keys, &reload->given))
        admin_fail(call,
                   "cannot reload the %s: " KEY_DEFAULT_PATH " has none of its keys, so that may "
                   "not be its file; name the file with --key. Nothing has changed",
                   reload->ops->role);
    else
        return true;
    key_ring_wipe(&reload->given);
    return false;
}

static void forget_caller(void *user)
{
    ((struct reload *)user)->call = NULL;
}

void reload_command(struct reload *reload, struct admin_call *call, const json_t *request)
{
    if (reload->is_busy) {
        admin_fail(call, "another reload is under way; try again when that is done");
        return;
    }
    if (!take_keys(reload, call, request))
        return;
    reload->is_busy = true;
    reload->call = call;
    reload->program = reload->ops->prepare(reload->user);
    admin_on_leave(call, forget_caller, reload);
    worker_start(reload->worker, read_files, on_read, reload);
}
