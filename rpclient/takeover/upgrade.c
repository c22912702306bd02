#include "rpclient/takeover/upgrade.h"

#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/os/protect.h"
#include "common/shell.h"
#include "rpclient/takeover/outcome.h"
#include "rpclient/takeover/predecessor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CACHE_HANDED_BYTES (4 * MIB)
#define SHRINK_TIME        (30 * SECOND)
#define CALLERS_TIME       (4 * SECOND)
#define PAUSE_FIRST        (50 * MILLISECOND) /* it doubles with each attempt */
#define FINISH_TIME        (120 * SECOND)

enum {
    PAUSES_BRIEF = 4, /* during the longer ones, callers are answered */
    PAUSES_MAX = 8,
    TAKING_WAIT_MS = 5000,
    WHY_BYTES = 400,
};

int upgrade_init(struct upgrade *upgrade, struct standby *standby, char **argv)
{
    *upgrade = (struct upgrade){.context = standby->context, .standby = standby, .return_link = -1};
    return successor_init(&upgrade->successor, standby->context->parts.base, argv);
}

void upgrade_destroy(struct upgrade *upgrade)
{
    successor_destroy(&upgrade->successor);
}

static void upgrade_enter(struct upgrade *upgrade, enum upgrade_state state, uint64_t time_ns)
{
    upgrade->state = state;
    upgrade->due_ns = upgrade->context->now + time_ns;
}

static void forget_caller(void *user)
{
    ((struct upgrade *)user)->call = NULL;
}

/* While they are held, none can reach a handler whose loop will not run again. */
static void hold_stop_signals(struct upgrade *upgrade, bool held)
{
    sigset_t signals;

    upgrade->holds_signals = held;
    predecessor_stop_signals(&signals);
    pthread_sigmask(held ? SIG_BLOCK : SIG_UNBLOCK, &signals, NULL);
}

static void note_held_signals(struct shared *shared)
{
    sigset_t pending;

    sigpending(&pending);
    if (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGINT))
        shared->head->stop_wanted = SHARED_SET;
}

static void serve_on(struct upgrade *upgrade)
{
    const struct takeover_parts *parts = &upgrade->context->parts;

    frontend_pause(parts->frontend, false);
    admin_hold(parts->daemon->admin, false);
    standby_dismiss(upgrade->standby, false);
    hold_stop_signals(upgrade, false);
}

/* The old program */

/* Returns NULL, or why it cannot begin. */
static const char *upgrade_obstacle(const struct upgrade *upgrade)
{
    const struct takeover_parts *parts = &upgrade->context->parts;

    if (upgrade_is_under_way(upgrade) || successor_exists(&upgrade->successor))
        return "another upgrade or reload is under way; try again when that is done";
    if (frontend_state(parts->frontend) != FRONTEND_SERVING)
        return "the client is starting or stopping";
    if (cache_control_is_resizing(parts->cache))
        return "the cache is being resized; try again when that is done";
    if (parts->shared->error)
        return "the client could not get shared memory when it started, so it needs a restart";
    return NULL;
}

static const char *verb_of(bool is_reload)
{
    return is_reload ? "reload" : "upgrade";
}

static void start_stand_in(struct upgrade *upgrade, int return_link)
{
    struct takeover_context *context = upgrade->context;
    struct handover *handover = &context->handover;
    struct frontend_ends ends = frontend_ends(context->parts.frontend);
    struct fingerprints keys = key_ring_fingerprints(&handover->fixed.keys);

    if (context->parts.options->frontend.socket_path) {
        handover->nbd = ends.listener;
        handover->fds[FD_NBD] = ends.listener.fd;
    }
    handover->role = ROLE_STAND_IN;
    handover->configured = options_tuning(context->parts.options);
    handover->cache_bytes = cache_control_held_bytes(context->parts.cache);
    handover->key_sets = client_key_sets(context->parts.client, &keys);
    handover->fds[FD_CALLER] = admin_call_socket(upgrade->call);
    handover->fds[FD_RETURN] = return_link;
    successor_spawn(&upgrade->successor, handover->is_reload ? "/proc/self/exe" : handover->program,
                    handover, NULL, handover->cache_bytes);
    handover->fds[FD_CALLER] = -1;
    ipc_close(&handover->fds[FD_RETURN]);
}

void upgrade_command(struct upgrade *upgrade, struct admin_call *call, bool is_reload)
{
    const char *obstacle = upgrade_obstacle(upgrade);
    int ends[2];
    int error = obstacle ? 0 : ipc_open(ends);

    if (obstacle || error) {
        admin_fail(call, "cannot %s: %s", verb_of(is_reload),
                   obstacle ? obstacle : strerror(-error));
        return;
    }
    if (!is_reload)
        log_info("upgrading to %s", upgrade->context->handover.program);
    upgrade->context->handover.is_reload = is_reload;
    upgrade->call = call;
    admin_on_leave(call, forget_caller, upgrade);
    upgrade->return_link = ends[0];
    upgrade->pauses = 0;
    upgrade->state = UPGRADE_STARTING;
    start_stand_in(upgrade, ends[1]);
}

static void give_up(struct upgrade *upgrade, const char *why)
{
    const struct handover *handover = &upgrade->context->handover;
    char text[PATH_MAX + 2 * WHY_BYTES];

    if (handover->is_reload)
        snprintf(text, sizeof(text), "cannot reload the client: %s. Nothing has changed", why);
    else
        snprintf(text, sizeof(text), "cannot upgrade to %s: %s. The old program is still serving",
                 handover->program, why);
    log_error("%s", text);
    if (upgrade->call)
        admin_fail(upgrade->call, "%s", text);
    upgrade->call = NULL;
    child_kill(&upgrade->successor.child);
    ipc_close(&upgrade->return_link);
    cache_control_aim(upgrade->context->parts.cache, handover->cache_bytes, handover->cache_bytes);
    upgrade->context->parts.shared->head->shrunk_from_bytes = 0;
    serve_on(upgrade);
    upgrade->state = UPGRADE_IDLE;
}

static void on_started(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;

    successor_relay_warnings(&upgrade->successor);
    /* Without room for them, dirty pages are safe only where they are. */
    if (context->handover.cache_bytes > CACHE_HANDED_BYTES &&
        client_can_write_back(context->parts.client)) {
        context->parts.shared->head->shrunk_from_bytes = context->handover.cache_bytes;
        cache_control_aim(context->parts.cache, CACHE_HANDED_BYTES, CACHE_HANDED_BYTES);
    }
    upgrade_enter(upgrade, UPGRADE_SHRINKING, SHRINK_TIME);
}

/* The stand-in, and the process that returns */

void upgrade_stand_in(struct upgrade *upgrade, int link)
{
    struct takeover_context *context = upgrade->context;
    struct handover *handover = &context->handover;
    struct ipc_message program = {IPC_PROGRAM, .fds = {open("/proc/self/exe", O_PATH | O_CLOEXEC)},
                                  .fd_count = 1};
    int return_link = handover->fds[FD_RETURN];
    pid_t returning = handover->pid;

    ipc_send(link, &program);
    ipc_close(&program.fds[0]);
    handover->fds[FD_RETURN] = -1;
    handover->role = ROLE_RETURNING;
    handover->pid = getpid();
    successor_await(&upgrade->successor, returning, return_link, handover, &context->copy,
                    min_u64(handover->cache_bytes, CACHE_HANDED_BYTES));
    upgrade->stands_in = true;
}

static void begin_finishing(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;
    int *caller = &context->handover.fds[FD_CALLER];

    upgrade->stands_in = false;
    upgrade->call = admin_adopt_call(context->parts.daemon->admin, *caller);
    *caller = -1;
    if (upgrade->call)
        admin_on_leave(upgrade->call, forget_caller, upgrade);
    serve_on(upgrade);
    outcome_apply_tuning(context);
    upgrade_enter(upgrade, UPGRADE_FINISHING, FINISH_TIME);
}

void upgrade_resume(struct upgrade *upgrade)
{
    upgrade->context->now = shell_now();
    if (!upgrade->stands_in) {
        begin_finishing(upgrade);
        return;
    }
    standby_dismiss(upgrade->standby, true);
    upgrade->state = UPGRADE_RETURNING;
}

static void on_not_returning(struct upgrade *upgrade)
{
    struct successor *successor = &upgrade->successor;
    pid_t pid = successor->child.pid;
    char why[WHY_BYTES];

    successor_listen(successor);
    if (!upgrade->context->handover.fixed.swap && !successor->has_failed) {
        log_error("process %d was killed during an upgrade, so the client ends", pid);
        exit(EXIT_FAILURE);
    }
    successor_forget(successor, why, sizeof(why));
    log_warning("process %d has ended during an upgrade; process %d serves in its place", pid,
                getpid());
    notify_claim_main();
    begin_finishing(upgrade);
}

static void finish(struct upgrade *upgrade)
{
    json_t *result = outcome_announce(upgrade->context);

    if (upgrade->call)
        admin_reply(upgrade->call, result);
    else
        json_decref(result);
    upgrade->call = NULL;
    upgrade->state = UPGRADE_IDLE;
}

/* Handing over, in either direction */

static void begin_settling(struct upgrade *upgrade)
{
    hold_stop_signals(upgrade, true);
    successor_stand_by(&upgrade->successor);
    admin_hold(upgrade->context->parts.daemon->admin, true);
    upgrade_enter(upgrade, UPGRADE_SETTLING, CALLERS_TIME);
}

/* Of the latest attempt. Paging then goes on for as long, before the next. */
static uint64_t pause_ns(const struct upgrade *upgrade)
{
    return PAUSE_FIRST << (min_u64(upgrade->pauses, PAUSES_MAX) - 1);
}

static void settle(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;
    bool has_callers = admin_call_count(context->parts.daemon->admin) > (upgrade->call != NULL);

    if (!successor_is_ready(&upgrade->successor) || standby_is_spawning(upgrade->standby) ||
        ((has_callers || upgrade->pauses > 0) && !takeover_is_due(context, upgrade->due_ns)))
        return;
    admin_hold(context->parts.daemon->admin, upgrade->pauses < PAUSES_BRIEF);
    frontend_pause(context->parts.frontend, true);
    upgrade->pauses++;
    upgrade_enter(upgrade, UPGRADE_PAUSING, pause_ns(upgrade));
}

/* A stand-in cannot give up, since the old program is gone. */
static void await_rest(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;

    if (frontend_can_leave(context->parts.frontend)) {
        upgrade->state = UPGRADE_LEAVING;
    } else if (!takeover_is_due(context, upgrade->due_ns)) {
        return;
    } else if (upgrade->pauses >= PAUSES_MAX && !upgrade->stands_in) {
        give_up(upgrade, "an NBD connection has a request that does not finish; see whether its "
                         "program is stopped, or a lender is out of reach");
    } else {
        frontend_pause(context->parts.frontend, false);
        admin_hold(context->parts.daemon->admin, false);
        upgrade_enter(upgrade, UPGRADE_SETTLING, pause_ns(upgrade));
    }
}

static void upgrade_step(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;
    bool is_ready = successor_is_ready(&upgrade->successor);
    bool is_resizing = cache_control_is_resizing(context->parts.cache);

    switch (upgrade->state) {
    case UPGRADE_STARTING:
        if (is_ready)
            on_started(upgrade);
        break;
    case UPGRADE_SHRINKING:
        if ((is_resizing && !takeover_is_due(context, upgrade->due_ns)) ||
            standby_is_spawning(upgrade->standby))
            break;
        standby_dismiss(upgrade->standby, true);
        successor_stand_by(&upgrade->successor);
        upgrade->state = UPGRADE_DISMISSING;
        break;
    case UPGRADE_DISMISSING:
    case UPGRADE_RETURNING:
        if (is_ready && !successor_exists(&upgrade->standby->process))
            begin_settling(upgrade);
        break;
    case UPGRADE_SETTLING:
        settle(upgrade);
        break;
    case UPGRADE_PAUSING:
        await_rest(upgrade);
        break;
    case UPGRADE_FINISHING:
        if ((!is_resizing && standby_is_settled(upgrade->standby)) ||
            takeover_is_due(context, upgrade->due_ns))
            finish(upgrade);
        break;
    default:
        break;
    }
}

static void watch_successor(struct upgrade *upgrade)
{
    struct takeover_context *context = upgrade->context;
    struct successor *successor = &upgrade->successor;
    char why[WHY_BYTES] = "the client is stopping";
    bool has_ended = successor->child.state == CHILD_ENDED;

    successor_turn(successor, cache_control_held_bytes(context->parts.cache), context->now);
    if (upgrade->stands_in) {
        if (has_ended)
            on_not_returning(upgrade);
        return;
    }
    if (has_ended)
        successor_forget(successor, why, sizeof(why));
    if (upgrade_is_under_way(upgrade) && upgrade->state != UPGRADE_FINISHING &&
        (has_ended || frontend_state(context->parts.frontend) != FRONTEND_SERVING))
        give_up(upgrade, why);
}

bool upgrade_yield_to_stop(struct upgrade *upgrade)
{
    if (!upgrade->stands_in)
        return true;
    if (upgrade->pauses < PAUSES_BRIEF || upgrade->state == UPGRADE_LEAVING)
        return false;
    serve_on(upgrade);
    standby_dismiss(upgrade->standby, true);
    upgrade->state = UPGRADE_ABANDONED;
    return true;
}

void upgrade_turn(struct upgrade *upgrade)
{
    if (upgrade->holds_signals)
        note_held_signals(upgrade->context->parts.shared);
    if (successor_exists(&upgrade->successor))
        watch_successor(upgrade);
    for (enum upgrade_state before = UPGRADE_IDLE; upgrade->state != before;) {
        before = upgrade->state;
        upgrade_step(upgrade);
    }
}

/* Returns false, with the lock, if the successor has ended or is stuck, and has changed nothing. */
static bool await_taking(struct upgrade *upgrade)
{
    struct successor *successor = &upgrade->successor;
    struct shared *shared = upgrade->context->parts.shared;

    while (!successor->has_taken) {
        bool spoke = poll(&(struct pollfd){successor->link, POLLIN, 0}, 1, TAKING_WAIT_MS) != 0;
        bool lives = successor_listen(successor);

        if (successor->has_taken || (lives && (spoke || upgrade->stands_in)) ||
            robust_lock_take(&shared->head->view.serving, SECOND) < 0)
            continue;
        successor_listen(successor);
        if (!successor->has_taken) {
            shared_begin_serving(shared);
            return false;
        }
        robust_lock_release(&shared->head->view.serving);
    }
    return true;
}

static _Noreturn void execute_new_program(struct upgrade *upgrade)
{
    struct successor *successor = &upgrade->successor;

    if (upgrade->context->parts.options->frontend.swap)
        protect_thread_no_more(); /* which the new program and all its threads would inherit */
    upgrade->context->parts.shared->head->old_watchdog = upgrade->standby->watchdog.pid;
    fcntl(upgrade->return_link, F_SETFD, 0);
    snprintf(successor->option, sizeof(successor->option), HANDOVER_OPTION "%d",
             upgrade->return_link);
    log_flush();
    fexecve(successor->program_fd, successor->argv, environ);
    log_error("cannot execute %s: %s", upgrade->context->handover.program, strerror(errno));
    ipc_say(upgrade->return_link, IPC_FAILED, 0);
    log_flush();
    _exit(EXIT_FAILURE);
}

static _Noreturn void end_standing_in(struct shared *shared)
{
    note_held_signals(shared);
    log_flush();
    _exit(EXIT_SUCCESS);
}

void upgrade_leave(struct upgrade *upgrade)
{
    const struct takeover_parts *parts = &upgrade->context->parts;
    struct ipc_message sockets = {.kind = IPC_SOCKETS};

    sockets.fd_count = frontend_sockets(parts->frontend, sockets.fds);
    if (ipc_send(upgrade->successor.link, &sockets) == 0) {
        shared_hand_over(parts->shared);
        if (await_taking(upgrade) && upgrade->stands_in)
            end_standing_in(parts->shared);
        if (upgrade->successor.has_taken)
            execute_new_program(upgrade);
    }
    upgrade->context->now = shell_now();
    frontend_pause(parts->frontend, false);
    upgrade_enter(upgrade, UPGRADE_SETTLING, pause_ns(upgrade));
    if (!upgrade->stands_in)
        give_up(upgrade, "it did not take over");
}
