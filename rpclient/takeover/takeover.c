#include "rpclient/takeover/takeover.h"

#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/shell.h"
#include "rpclient/takeover/upgrade.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct takeover {
    struct takeover_context context;
    struct standby standby;
    struct upgrade upgrade;
    struct child stand_in,
        old_watchdog; /* children from before this process executed its program */
    bool stopping;
};

struct cause_text {
    char text[64];
};

static struct cause_text describe_takeover(const struct takeover_record *record)
{
    const char *name = sigabbrev_np(record->signal);
    struct cause_text cause = {"an upgrade"};

    if (record->signal == SIGKILL || (record->signal && !name))
        snprintf(cause.text, sizeof(cause.text), "process %d was killed", record->from_pid);
    else if (record->signal)
        snprintf(cause.text, sizeof(cause.text), "process %d died of SIG%s", record->from_pid,
                 name);
    return cause;
}

int takeover_new(struct event_base *base, char **argv, struct takeover **takeover)
{
    struct takeover *made = calloc(1, sizeof(*made));
    int error = made ? takeover_context_init(&made->context, base) : -ENOMEM;

    if (!error) {
        made->context.parts.base = base;
        error = standby_init(&made->standby, &made->context, argv);
    }
    if (!error)
        error = upgrade_init(&made->upgrade, &made->standby, argv);
    if (!error)
        error = child_init_watched(&made->stand_in, base);
    if (!error)
        error = child_init_watched(&made->old_watchdog, base);
    if (error) {
        log_error("cannot start the threads that start other processes: %s", strerror(-error));
        takeover_free(made, false);
        return error;
    }
    *takeover = made;
    return 0;
}

void takeover_free(struct takeover *takeover, bool ended_well)
{
    if (!takeover)
        return;

    struct shared *shared = takeover->context.parts.shared;

    if (shared) {
        shared->head->ended_well = ended_well ? SHARED_SET : 0;
        shared->head->exposed = 0;
    }
    upgrade_destroy(&takeover->upgrade);
    standby_destroy(&takeover->standby);
    child_destroy(&takeover->stand_in);
    child_destroy(&takeover->old_watchdog);
    takeover_context_destroy(&takeover->context);
    explicit_bzero(takeover, sizeof(*takeover));
    free(takeover);
}

static void adopt_parts(struct takeover *takeover, const struct takeover_parts *parts)
{
    struct takeover_context *context = &takeover->context;

    standby_find_watchdog(&takeover->standby);
    context->parts = *parts;
    context->copy = (struct options_copy){*parts->options, parts->daemon->log_level};
    options_fix(parts->options, parts->daemon, &context->handover.fixed);
}

void takeover_begin(struct takeover *takeover, const struct takeover_parts *parts,
                    const struct volume *volume)
{
    struct handover *handover = &takeover->context.handover;
    struct frontend_ends ends = frontend_ends(parts->frontend);

    handover_init(handover);
    adopt_parts(takeover, parts);
    handover->pid = getpid();
    handover->device_index = ends.device.index;
    memcpy(handover->backend, ends.device.backend, sizeof(handover->backend));
    handover->disk_block_bytes = volume->block_bytes;
    handover->admin = *admin_socket(parts->daemon->admin);
    memcpy(handover->fds, parts->shared->fds, sizeof(parts->shared->fds));
    handover->fds[FD_LOG] = STDERR_FILENO;
    handover->fds[FD_DISK] = volume->fd;
    handover->fds[FD_ADMIN] = handover->admin.fd;
    handover->fds[FD_NBD] = ends.kernel_socket;
    handover->fds[FD_SIGN] = ends.device.sign_fd;
}

int takeover_await(struct takeover *takeover, const struct takeover_parts *parts,
                   struct predecessor *predecessor)
{
    struct takeover_context *context = &takeover->context;

    context->handover = predecessor->handover;
    adopt_parts(takeover, parts);
    if (predecessor->handover.role == ROLE_STAND_IN)
        upgrade_stand_in(&takeover->upgrade, predecessor->link);
    context->handover.pid = getpid();
    return predecessor_await(predecessor, parts->shared, parts->cache);
}

static void record_takeover(struct shared_head *head, const struct takeover_record *record)
{
    head->takeovers[(head->crashes + head->upgrades) % TAKEOVERS_KEPT] = *record;
    *(record->signal ? &head->crashes : &head->upgrades) += 1;
    log_format(record->signal ? LEVEL_WARNING : LEVEL_INFO, "process %d has taken over: %s",
               getpid(), describe_takeover(record).text);
}

void takeover_resumed(struct takeover *takeover, const struct predecessor *predecessor)
{
    const struct takeover_parts *parts = &takeover->context.parts;
    struct shared_head *head = parts->shared->head;
    enum successor_role role = predecessor->handover.role;

    if (role != ROLE_RETURNING || predecessor->record.signal)
        record_takeover(head, &predecessor->record);
    if (role == ROLE_RETURNING)
        child_watch(&takeover->stand_in, predecessor->handover.pid);
    if (role == ROLE_RETURNING && head->old_watchdog > 0)
        child_watch(&takeover->old_watchdog, head->old_watchdog);
    if (role != ROLE_STANDBY) {
        upgrade_resume(&takeover->upgrade);
        return;
    }
    notify_claim_main();
    if (head->shrunk_from_bytes > 0)
        cache_control_aim(parts->cache, head->shrunk_from_bytes, 0);
    head->shrunk_from_bytes = 0;
}

void takeover_stop(struct takeover *takeover)
{
    const struct takeover_parts *parts = &takeover->context.parts;

    parts->shared->head->stop_wanted = SHARED_SET;
    if (!upgrade_yield_to_stop(&takeover->upgrade))
        return;
    takeover->stopping = true;
    frontend_stop(parts->frontend);
}

bool takeover_turn(struct takeover *takeover, uint64_t now)
{
    struct takeover_context *context = &takeover->context;
    const struct successor *standby = &takeover->standby.process;
    const struct successor *stand_in = &takeover->upgrade.successor;

    context->now = now;
    standby_turn(&takeover->standby);
    upgrade_turn(&takeover->upgrade);
    standby_turn(&takeover->standby); /* the upgrade may want one again */
    if (context->parts.shared->head->stop_wanted == SHARED_SET && !takeover->stopping)
        takeover_stop(takeover);

    uint64_t cache_bytes = cache_control_held_bytes(context->parts.cache);

    return successor_follows(standby, cache_bytes) && successor_follows(stand_in, cache_bytes) &&
           cache_control_followed(context->parts.cache);
}

bool takeover_expose(struct takeover *takeover)
{
    if (!standby_is_settled(&takeover->standby))
        return false;
    takeover->context.parts.shared->head->exposed = SHARED_SET;
    return true;
}

bool takeover_is_leaving(const struct takeover *takeover)
{
    return takeover->upgrade.state == UPGRADE_LEAVING;
}

void takeover_leave(struct takeover *takeover)
{
    upgrade_leave(&takeover->upgrade);
}

bool takeover_is_busy(const struct takeover *takeover)
{
    return standby_is_spawning(&takeover->standby) ||
           takeover->upgrade.successor.child.state == CHILD_SPAWNING;
}

bool takeover_stands_in(const struct takeover *takeover)
{
    return takeover->upgrade.stands_in;
}

bool takeover_is_upgrading(const struct takeover *takeover)
{
    return upgrade_is_under_way(&takeover->upgrade);
}

void takeover_upgrade(struct takeover *takeover, struct admin_call *call, bool is_reload)
{
    upgrade_command(&takeover->upgrade, call, is_reload);
}

/* The latest first. */
static json_t *report_takeovers(const struct shared_head *head)
{
    uint64_t count = head->crashes + head->upgrades, now = shell_now();
    json_t *list = json_array();

    for (uint64_t i = 1; i <= min_u64(count, TAKEOVERS_KEPT); i++) {
        const struct takeover_record *record = &head->takeovers[(count - i) % TAKEOVERS_KEPT];

        json_array_append_new(list, json_pack("{ss sI}", "cause", describe_takeover(record).text,
                                              "age_ns", (json_int_t)excess(now, record->at_ns)));
    }
    const json_t *last = json_array_get(list, 0);

    return json_pack("{sI sI sO* sO* so}", "crashes", (json_int_t)head->crashes, "upgrades",
                     (json_int_t)head->upgrades, "last_cause", json_object_get(last, "cause"),
                     "last_age_ns", json_object_get(last, "age_ns"), "recent", list);
}

void takeover_report(const struct takeover *takeover, json_t *report)
{
    json_object_set_new(report, "oom_kills",
                        json_integer((json_int_t)takeover->context.parts.shared->head->oom_kills));
    json_object_set_new(report, "standby", standby_report(&takeover->standby));
    json_object_set_new(report, "takeovers",
                        report_takeovers(takeover->context.parts.shared->head));
}
