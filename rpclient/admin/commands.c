#include "rpclient/admin/commands.h"

#include "common/admin/status.h"
#include "common/os/text.h"
#include "common/shell.h"
#include "rpclient/admin/report.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

/* A path is any bytes, but JSON takes only UTF-8. */
static json_t *path_to_json(const char *path)
{
    json_t *exact = json_string(path);
    char plain[PATH_MAX];

    if (exact)
        return exact;
    snprintf(plain, sizeof(plain), "%s", path);
    text_make_plain(plain);
    return json_string(plain);
}

static void run_status(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_admin *admin = user;
    json_t *report = client_report(admin->client, shell_now());

    (void)request;
    if (admin->frontend->device_path)
        json_object_set_new(report, "device", path_to_json(admin->frontend->device_path));
    else
        json_object_set_new(report, "socket", path_to_json(admin->frontend->socket_path));
    if (admin->disk_path)
        json_object_set_new(json_object_get(report, "disk"), "path",
                            path_to_json(admin->disk_path));
    cache_control_report(admin->cache, report);
    json_object_set_new(report, "keys", daemon_report_keys(admin->daemon));
    if (admin->takeover)
        takeover_report(admin->takeover, report);
    admin_reply(call, status_with_process(report));
}

/* Fails the call, if an upgrade is under way. */
static bool must_wait(const struct client_admin *admin, struct admin_call *call)
{
    if (!admin->takeover || !takeover_is_upgrading(admin->takeover))
        return false;
    admin_fail(call, "an upgrade is under way; try again when that is done");
    return true;
}

static void run_upgrade(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_admin *admin = user;
    const char *command = json_string_value(json_object_get(request, "command"));

    if (admin->takeover)
        takeover_upgrade(admin->takeover, call, strcmp(command, "reload") == 0);
    else
        admin_fail(call, "this client cannot %s", command);
}

static void run_cache(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_admin *admin = user;

    if (json_object_size(request) == 1 || !must_wait(admin, call))
        cache_control_command(admin->cache, call, request);
}

static void run_trace(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_admin *admin = user;
    struct problem problem;
    char path[PATH_MAX];

    (void)request;
    if (must_wait(admin, call))
        return;
    snprintf(path, sizeof(path), "%s.trace", admin_path(admin->daemon->admin));
    if (tracer_offer(admin->tracer, path, &problem) < 0)
        admin_fail(call, "%s", problem.text);
    else
        admin_reply(call, json_pack("{so}", "socket", path_to_json(path)));
}

static void reply_with_terms(struct admin_call *call, const struct client *client)
{
    struct qos qos = client_qos(client);

    admin_reply(call, json_pack("{sI sI sb}", "slice_ns", (json_int_t)qos.slice_ns, "period_ns",
                                (json_int_t)qos.period_ns, "spare", !qos.no_spare));
}

/* Returns NULL, or what is wrong with the request. */
static const char *read_terms(const json_t *request, struct qos *qos)
{
    json_int_t slice_ns = 0, period_ns = 0;
    int spare = 0;

    if (json_unpack((json_t *)request, "{sI sI sb}", "slice_ns", &slice_ns, "period_ns", &period_ns,
                    "spare", &spare) < 0 ||
        slice_ns < 0 || period_ns < 0)
        return "qos takes all of slice_ns, period_ns and spare, or none";
    *qos = (struct qos){(uint64_t)slice_ns, (uint64_t)period_ns, .no_spare = !spare};
    return qos_check(qos);
}

static void forget_qos_call(void *context)
{
    struct client_admin *admin = context;

    admin->qos_call = NULL;
}

static void change_terms(struct client_admin *admin, struct admin_call *call, const json_t *request)
{
    struct qos qos;
    const char *fault = read_terms(request, &qos);

    if (fault) {
        admin_fail(call, "%s", fault);
    } else if (admin->qos_call || client_change_qos(admin->client, &qos, shell_now()) < 0) {
        admin_fail(call, "another change of QoS is under way; try again");
    } else {
        admin->qos_call = call;
        admin_on_leave(call, forget_qos_call, admin);
    }
}

static void run_qos(struct admin_call *call, const json_t *request, void *user)
{
    struct client_admin *admin = user;

    if (json_object_size(request) == 1)
        reply_with_terms(call, admin->client);
    else if (!must_wait(admin, call))
        change_terms(admin, call, request);
}

const struct admin_command client_commands[] = {
    {"status", run_status},
    {"cache", run_cache},
    {"trace", run_trace},
    {"qos", run_qos},
    {"upgrade", run_upgrade},
    {"reload", run_upgrade},
    {0},
};

void client_admin_turn(struct client_admin *admin)
{
    const char *why = "";

    cache_control_turn(admin->cache);
    if (!admin->qos_call)
        return;

    int error = client_qos_outcome(admin->client, &why);

    if (error == -EINPROGRESS)
        return;
    if (error)
        admin_fail(admin->qos_call, "%s%s", why,
                   error == -ENOSPC ? "; the earlier terms stand" : "");
    else
        reply_with_terms(admin->qos_call, admin->client);
    admin->qos_call = NULL;
}
