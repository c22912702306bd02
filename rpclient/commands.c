#include "rpclient/commands.h"

#include "common/shell.h"
#include "common/text.h"
#include "rpclient/admin/report.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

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
    const struct client_desk *desk = user;
    json_t *report = client_report(desk->client, shell_now());

    (void)request;
    if (desk->frontend->device_path)
        json_object_set_new(report, "device", path_to_json(desk->frontend->device_path));
    else
        json_object_set_new(report, "socket", path_to_json(desk->frontend->socket_path));
    if (desk->disk_path)
        json_object_set_new(json_object_get(report, "disk"), "path", path_to_json(desk->disk_path));
    cache_desk_report(desk->cache, report);
    admin_reply(call, report);
}

static void run_cache(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_desk *desk = user;

    cache_desk_command(desk->cache, call, request);
}

static void run_trace(struct admin_call *call, const json_t *request, void *user)
{
    const struct client_desk *desk = user;
    struct problem problem;
    char path[PATH_MAX];

    (void)request;
    snprintf(path, sizeof(path), "%s.trace", admin_path(desk->daemon->admin));
    if (tracer_offer(desk->tracer, path, &problem) < 0)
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
    struct client_desk *desk = context;

    desk->qos_call = NULL;
}

static void change_terms(struct client_desk *desk, struct admin_call *call, const json_t *request)
{
    struct qos qos;
    const char *fault = read_terms(request, &qos);

    if (fault) {
        admin_fail(call, "%s", fault);
    } else if (desk->qos_call || client_change_qos(desk->client, &qos, shell_now()) < 0) {
        admin_fail(call, "another change of QoS is under way; try again");
    } else {
        desk->qos_call = call;
        admin_on_leave(call, forget_qos_call, desk);
    }
}

static void run_qos(struct admin_call *call, const json_t *request, void *user)
{
    struct client_desk *desk = user;

    if (json_object_size(request) == 1)
        reply_with_terms(call, desk->client);
    else
        change_terms(desk, call, request);
}

const struct admin_command client_commands[] = {
    {"status", run_status}, {"cache", run_cache}, {"trace", run_trace}, {"qos", run_qos}, {0},
};

void client_desk_turn(struct client_desk *desk)
{
    const char *why = "";

    cache_desk_turn(desk->cache);
    if (!desk->qos_call)
        return;

    int error = client_qos_outcome(desk->client, &why);

    if (error == -EINPROGRESS)
        return;
    if (error)
        admin_fail(desk->qos_call, "%s%s", why,
                   error == -ENOSPC ? "; the earlier terms stand" : "");
    else
        reply_with_terms(desk->qos_call, desk->client);
    desk->qos_call = NULL;
}
