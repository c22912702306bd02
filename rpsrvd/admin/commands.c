#include "rpsrvd/admin/commands.h"

#include "common/admin/status.h"
#include "common/shell.h"
#include "rpsrvd/admin/forecast.h"
#include "rpsrvd/admin/report.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>

static const struct timeval progress_period = {.tv_usec = 100000};

/* An order in the core, and the caller who waits for it. */
struct revocation {
    struct lender_admin *admin;
    struct admin_call *call;
    struct event *tick;
    int handle;
    bool force;
    uint64_t deadline_ns;
};

static void run_status(struct admin_call *call, const json_t *request, void *user)
{
    const struct lender_admin *admin = user;
    json_t *report = lender_report(admin->lender, shell_now());

    (void)request;
    json_object_set_new(report, "keys", daemon_report_keys(admin->daemon));
    admin_reply(call, status_with_process(report));
}

static json_t *pack_progress(const struct lender_admin *admin, struct revoke_progress *progress)
{
    /* It quotes a client, and is bound for JSON and then a terminal. */
    for (char *at = progress->obstacle; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
    // clang-format off
    return json_pack("{sI sI sI sI ss ss*}",
        "total_bytes", (json_int_t)progress->total_bytes,
        "left_bytes", (json_int_t)progress->left_bytes,
        "dropped_bytes", (json_int_t)progress->dropped_bytes,
        "unreplaced_bytes", (json_int_t)progress->unreplaced_bytes,
        "obstacle", progress->obstacle,
        "warning", admin->pause ? pause_file_trouble(admin->pause) : NULL);
    // clang-format on
}

static void revocation_end(void *context)
{
    struct revocation *revocation = context;

    lender_revoke_end(revocation->admin->lender, revocation->handle, shell_now());
    revocation->admin->revocations--;
    if (revocation->tick)
        event_free(revocation->tick);
    free(revocation);
}

/* May end it. */
static void revocation_check(struct revocation *revocation)
{
    struct lender_admin *admin = revocation->admin;
    uint64_t now = shell_now();
    bool overdue = now >= revocation->deadline_ns;
    struct revoke_progress progress;

    if (overdue && revocation->force)
        lender_revoke_drop(admin->lender, revocation->handle, now);
    lender_revoke_progress(admin->lender, revocation->handle, &progress);

    /* A pause is on the disk by the time that the caller hears of it. */
    bool is_recorded = !admin->pause || !lender_is_paused(admin->lender) ||
                       (pause_file_get(admin->pause) && !pause_file_is_busy(admin->pause));

    if ((progress.left_bytes == 0 && (is_recorded || overdue)) || (overdue && !revocation->force)) {
        admin_reply(revocation->call, pack_progress(admin, &progress));
        revocation_end(revocation);
    } else if (!progress.is_choosing) {
        admin_progress(revocation->call, pack_progress(admin, &progress));
    }
}

static void on_tick(evutil_socket_t fd, short what, void *user)
{
    (void)fd;
    (void)what;
    revocation_check(user);
}

/* Takes the handle in `plan`. */
static void revocation_start(const struct revocation *plan)
{
    struct lender_admin *admin = plan->admin;
    struct revocation *revocation = malloc(sizeof(*revocation));

    if (!revocation) {
        lender_revoke_end(admin->lender, plan->handle, shell_now());
        admin_reply(plan->call, NULL);
        return;
    }
    *revocation = *plan;
    admin->revocations++;
    revocation->tick = event_new(admin->base, -1, EV_PERSIST, on_tick, revocation);
    if (!revocation->tick || event_add(revocation->tick, &progress_period) < 0) {
        admin_reply(plan->call, NULL);
        revocation_end(revocation);
        return;
    }
    admin_on_leave(plan->call, revocation_end, revocation);
    revocation_check(revocation);
}

/* Strict, because an order that lost a misspelt field would be an order for everything. */
static bool read_order(const json_t *request, struct revoke_order *order, uint64_t *timeout_ns)
{
    const char *command;
    json_int_t amount = 0, timeout = 0;
    int force = 0, keep_copies = 0;

    if (json_unpack((json_t *)request, "{ss sI s?s s?I s?b s?b !}", "command", &command,
                    "timeout_ns", &timeout, "client", &order->client, "amount_bytes", &amount,
                    "force", &force, "keep_copies", &keep_copies) < 0)
        return false;
    order->amount_bytes = (uint64_t)amount;
    order->force = force;
    order->keeps_copies = keep_copies;
    *timeout_ns = (uint64_t)timeout;
    return timeout >= 0 && !(force && keep_copies) &&
           (amount > 0 || !json_object_get(request, "amount_bytes"));
}

static void run_revoke(struct admin_call *call, const json_t *request, void *user)
{
    struct lender_admin *admin = user;
    struct revoke_order order = {0};
    uint64_t now = shell_now(), timeout_ns = 0;

    if (!read_order(request, &order, &timeout_ns)) {
        admin_fail(
            call,
            "revoke takes timeout_ns, and perhaps client, amount_bytes, and force or keep_copies");
        return;
    }

    int handle = lender_revoke(admin->lender, &order, now);

    if (handle == -ENOENT)
        admin_fail(call, NO_SUCH_CLIENT, order.client);
    else if (handle < 0)
        admin_fail(call, "too many revocations are under way; wait for one to end");
    else
        revocation_start(&(struct revocation){.admin = admin,
                                              .call = call,
                                              .handle = handle,
                                              .force = order.force,
                                              .deadline_ns = now + timeout_ns});
}

static void run_resume(struct admin_call *call, const json_t *request, void *user)
{
    struct lender_admin *admin = user;
    int error = lender_resume(admin->lender, shell_now());

    (void)request;
    if (error == -ESHUTDOWN)
        admin_fail(call, "this lender was told to exit; start it again once it has");
    else if (error)
        admin_fail(call, "an 'rpctl revoke' is still running; interrupt it or let it end");
    else
        admin_reply(call, json_object());
}

static void run_forecast(struct admin_call *call, const json_t *request, void *user)
{
    forecast_command(user, call, request);
}

static void run_reload(struct admin_call *call, const json_t *request, void *user)
{
    const struct lender_admin *admin = user;

    if (admin->reload)
        reload_command(admin->reload, call, request);
    else
        admin_fail(call, "this lender cannot reload");
}

const struct admin_command lender_commands[] = {
    {"status", run_status}, {"revoke", run_revoke},     {"resume", run_resume},
    {"reload", run_reload}, {"forecast", run_forecast}, {0},
};
