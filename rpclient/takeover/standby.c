#include "rpclient/takeover/standby.h"

#include "common/os/log.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RESTART_PAUSE_MIN (250 * MILLISECOND)
#define RESTART_PAUSE_MAX (60 * SECOND)

enum {
    FAILURES_LOGGED = 3,
};

int standby_init(struct standby *standby, struct takeover_context *context, char **argv)
{
    int error = successor_init(&standby->process, context->parts.base, argv);

    standby->context = context;
    return error ? error : child_init(&standby->watchdog, context->parts.base);
}

void standby_destroy(struct standby *standby)
{
    successor_destroy(&standby->process);
    child_destroy(&standby->watchdog);
}

/* Why this client never has one, or NULL. */
static const char *standby_obstacle(const struct takeover_parts *parts)
{
    if (!parts->options->frontend.device_path)
        return "only a --device has one";
    if (!parts->options->standby)
        return "it is turned off in the settings";
    if (parts->shared->error == -EFBIG)
        return "a limit on the size of files forbids shared memory; run 'ulimit -f unlimited'";
    return parts->shared->error ? "the client could not get shared memory" : NULL;
}

static void restarts_note_end(struct restarts *restarts, bool had_worked, const char *what,
                              uint64_t now)
{
    restarts->failures = had_worked ? 0 : restarts->failures + 1;
    restarts->due_ns = had_worked
                           ? now
                           : now + min_u64(RESTART_PAUSE_MIN << min_u64(restarts->failures - 1, 8),
                                           RESTART_PAUSE_MAX);
    if (had_worked)
        log_warning("lost the %s: %s; starting another", what, restarts->trouble);
    else if (restarts->failures <= FAILURES_LOGGED)
        log_warning("the %s did not start: %s; %s", what, restarts->trouble,
                    restarts->failures < FAILURES_LOGGED ? "trying again"
                                                         : "trying again, without more warnings");
}

static void keep_standby(struct standby *standby, bool wanted)
{
    struct takeover_context *context = standby->context;
    struct successor *process = &standby->process;
    struct restarts *restarts = &standby->restarts;
    uint64_t cache_bytes = cache_control_held_bytes(context->parts.cache);

    successor_turn(process, cache_bytes, context->now);
    if (successor_is_ready(process) && !standby->announced) {
        log_info("process %d stands by", process->child.pid);
        standby->announced = true;
        *restarts = (struct restarts){0};
    }
    if (process->child.state == CHILD_ENDED) {
        bool had_worked = process->has_started;
        bool expected = process->child.doomed && !process->timed_out;

        successor_forget(process, restarts->trouble, sizeof(restarts->trouble));
        standby->announced = false;
        if (!expected)
            restarts_note_end(restarts, had_worked, "standby", context->now);
    }
    if (wanted && !successor_exists(process) && takeover_is_due(context, restarts->due_ns)) {
        context->handover.role = ROLE_STANDBY;
        successor_spawn(process, "/proc/self/exe", &context->handover, &context->copy, cache_bytes);
    }
}

static bool find_watchdog_beside(struct standby *standby, char program[PATH_MAX])
{
    snprintf(standby->watchdog_path, sizeof(standby->watchdog_path), "%s/rpctl", dirname(program));
    return access(standby->watchdog_path, X_OK) == 0;
}

void standby_find_watchdog(struct standby *standby)
{
    char program[PATH_MAX];

    if (realpath("/proc/self/exe", program) && find_watchdog_beside(standby, program))
        return;
    memcpy(program, standby->context->handover.program, sizeof(program));
    find_watchdog_beside(standby, program);
}

static void spawn_watchdog(struct standby *standby)
{
    const struct handover *handover = &standby->context->handover;
    char *argv[] = {WATCHDOG_NAME, standby->watchdog_words[0], (char *)handover->backend,
                    standby->watchdog_words[1], NULL};

    snprintf(argv[1], sizeof(standby->watchdog_words[0]), "%u", handover->device_index);
    snprintf(argv[3], sizeof(standby->watchdog_words[1]), "%d", handover->fds[SHARED_HEAD]);
    memcpy(standby->watchdog_argv, argv, sizeof(argv));
    child_spawn(&standby->watchdog, standby->watchdog_path, standby->watchdog_argv,
                handover->fds[SHARED_HEAD], -1);
}

static void keep_watchdog(struct standby *standby, bool wanted)
{
    struct takeover_context *context = standby->context;
    struct child *watchdog = &standby->watchdog;
    struct restarts *restarts = &standby->watchdog_restarts;

    if (watchdog->state == CHILD_ENDED) {
        char what[PATH_MAX + 16];

        snprintf(what, sizeof(what), "watchdog (%s)", standby->watchdog_path);
        child_describe_end(watchdog, restarts->trouble, sizeof(restarts->trouble));
        restarts_note_end(
            restarts, watchdog->pid && context->parts.shared->head->view.watchdog == watchdog->pid,
            what, context->now);
        child_forget(watchdog);
    }
    if (wanted && watchdog->state == CHILD_NONE && takeover_is_due(context, restarts->due_ns))
        spawn_watchdog(standby);
}

void standby_turn(struct standby *standby)
{
    const struct takeover_parts *parts = &standby->context->parts;

    if (standby_obstacle(parts))
        return;

    bool wanted = !standby->dismissed && frontend_state(parts->frontend) < FRONTEND_DONE;

    keep_standby(standby, wanted);
    keep_watchdog(standby, wanted);
}

void standby_dismiss(struct standby *standby, bool dismissed)
{
    standby->dismissed = dismissed;
    if (dismissed)
        child_kill(&standby->process.child);
}

bool standby_is_settled(const struct standby *standby)
{
    return standby_obstacle(&standby->context->parts) || standby->announced ||
           standby->restarts.failures > 0;
}

bool standby_is_spawning(const struct standby *standby)
{
    return standby->process.child.state == CHILD_SPAWNING ||
           standby->watchdog.state == CHILD_SPAWNING;
}

json_t *standby_report(const struct standby *standby)
{
    const struct successor *process = &standby->process;
    const char *trouble = standby_obstacle(&standby->context->parts);
    json_t *watchdog = trouble ? NULL
                               : json_boolean(standby->watchdog.state != CHILD_NONE ||
                                              standby->watchdog_restarts.failures == 0);

    if (standby->announced && !process->child.doomed)
        return json_pack("{ss si so*}", "state", "ready", "pid", process->child.pid, "watchdog",
                         watchdog);
    if (!trouble && standby->dismissed)
        trouble = "an upgrade is under way";
    if (!trouble && standby->restarts.failures > 0)
        trouble = standby->restarts.trouble;
    return json_pack("{ss ss* so*}", "state", trouble ? "none" : "starting", "trouble", trouble,
                     "watchdog", watchdog);
}
