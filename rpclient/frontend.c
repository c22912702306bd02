#include "rpclient/frontend.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/protect.h"
#include "common/worker.h"
#include "rpclient/kernel/scheduler.h"
#include "rpclient/kernel/swapoff.h"
#include "rpclient/nbd/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    PAUSE_MAX_SECONDS = 8,
    RETRIES_PER_WARNING = 8,
};

struct frontend {
    struct frontend_config config;
    enum frontend_state state;
    bool stop_wanted, resumed_detached;
    struct event_base *base;
    struct nbd_server *server;
    struct nbd_listener *listener;
    struct worker *worker;
    struct scheduler_watch *scheduler; /* NULL without swap */
    struct frontend_ends ends;

    /* These are the worker thread's while it works. */
    int kernel_fd; /* the kernel's end, until it has it */
    struct nbd_peers peers;
    unsigned retries;
    struct problem problem;
};

static void fail(struct frontend *frontend)
{
    log_error("%s", frontend->problem.text);
    frontend->state = FRONTEND_FAILED;
}

/* Stopping */

/* Runs on the worker thread. Returns -EAGAIN while the device is in use. */
static int release(void *user)
{
    struct frontend *frontend = user;
    struct problem *problem = &frontend->problem;

    if (frontend->config.socket_path)
        return swapoff_peers(&frontend->peers, problem) < 0 ? -EAGAIN : 0;

    int guard = swapoff_device(frontend->ends.device.index, problem);

    if (guard < 0)
        return -EAGAIN;

    int error = device_detach(&frontend->ends.device, problem);

    close(guard);
    return error;
}

/* The pause grows, because each swapoff that fails has first filled the host's memory. */
static int pause_before_retry(void *user)
{
    const struct frontend *frontend = user;

    sleep((unsigned)min_u64(frontend->retries, PAUSE_MAX_SECONDS));
    return 0;
}

static int detach(void *user)
{
    struct frontend *frontend = user;

    return device_detach(&frontend->ends.device, &frontend->problem);
}

static void on_abandoned(void *user, int error)
{
    struct frontend *frontend = user;

    if (error)
        log_warning("%s", frontend->problem.text);
    /* A predecessor that was stopping has got as far as detaching it. */
    if (frontend->stop_wanted && frontend->resumed_detached) {
        frontend->state = FRONTEND_DONE;
        return;
    }
    problem_set(&frontend->problem, -ENOTCONN,
                "%s was disconnected from outside, and its contents are lost; to stop cleanly, "
                "send rpclient SIGTERM",
                frontend->config.device_path);
    fail(frontend);
}

static bool device_is_gone(const struct frontend *frontend)
{
    return frontend->config.device_path && nbd_server_connections(frontend->server) == 0;
}

static void on_released(void *user, int error);

static void begin_release(struct frontend *frontend)
{
    frontend->state = FRONTEND_RELEASING;
    nbd_server_peers(frontend->server, &frontend->peers);
    if (device_is_gone(frontend)) /* swapoff could read nothing back */
        worker_start(frontend->worker, detach, on_abandoned, frontend);
    else
        worker_start(frontend->worker, release, on_released, frontend);
}

static void on_paused(void *user, int result)
{
    (void)result;
    begin_release(user);
}

static void on_released(void *user, int error)
{
    struct frontend *frontend = user;

    if (error == -EAGAIN) {
        if (frontend->retries++ % RETRIES_PER_WARNING == 0)
            log_warning("%s; still serving, and trying again", frontend->problem.text);
        worker_start(frontend->worker, pause_before_retry, on_paused, frontend);
    } else if (error) {
        fail(frontend);
    } else {
        frontend->state = FRONTEND_DONE;
    }
}

void frontend_stop(struct frontend *frontend)
{
    frontend->stop_wanted = true;
    if (frontend->state == FRONTEND_RELEASING) {
        log_info("already stopping, once the device is out of use");
    } else if (frontend->state == FRONTEND_SERVING && frontend->config.swap) {
        log_info("stopping, once the device is out of use");
        nbd_listener_close(frontend->listener);
        frontend->listener = NULL;
        begin_release(frontend);
    } else if (frontend->state == FRONTEND_SERVING || frontend->state == FRONTEND_IDLE) {
        frontend->state = FRONTEND_DONE;
    }
}

/* Starting */

static void begin_serving(struct frontend *frontend, const char *path)
{
    log_info("serving %s on %s", size_format(frontend->config.size_bytes).text, path);
    frontend->state = FRONTEND_SERVING;
    if (frontend->stop_wanted)
        frontend_stop(frontend);
}

static int attach(void *user)
{
    struct frontend *frontend = user;
    int error = protect_scheduler(frontend->ends.device.index, &frontend->problem);

    if (!error)
        error = device_attach(&frontend->ends.device, frontend->kernel_fd,
                              frontend->config.size_bytes, &frontend->problem);
    close(frontend->kernel_fd);
    return error;
}

static void on_attached(void *user, int error)
{
    struct frontend *frontend = user;

    if (error)
        fail(frontend);
    else
        begin_serving(frontend, frontend->config.device_path);
}

/* It comes early, so that a standby can have it before the kernel does. */
static int open_kernel_socket(struct frontend *frontend)
{
    int ends[2];
    int error = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0 ? -errno : 0;

    if (!error) {
        frontend->ends.kernel_socket = ends[0];
        frontend->kernel_fd = ends[1];
        error = nbd_server_adopt(frontend->server, fcntl(ends[0], F_DUPFD_CLOEXEC, 0), false);
    }
    if (error)
        return problem_set(&frontend->problem, error, "cannot make a socket for %s: %s",
                           frontend->config.device_path, strerror(-error));
    return 0;
}

static int start_device(struct frontend *frontend)
{
    frontend->state = FRONTEND_ATTACHING;
    worker_start(frontend->worker, attach, on_attached, frontend);
    return 0;
}

static int start_socket(struct frontend *frontend)
{
    const char *path = frontend->config.socket_path;
    int error = nbd_listener_open(frontend->base, frontend->server, path, &frontend->listener,
                                  &frontend->problem);

    if (error)
        return error;
    frontend->ends.listener = *nbd_listener_socket(frontend->listener);
    begin_serving(frontend, path);
    return 0;
}

void frontend_start(struct frontend *frontend)
{
    int error = frontend->config.swap ? protect_reserve(&frontend->problem) : 0;

    if (!error)
        error = frontend->config.device_path ? start_device(frontend) : start_socket(frontend);
    if (error)
        fail(frontend);
}

struct nbd_load frontend_load(const struct frontend *frontend)
{
    return nbd_server_load(frontend->server);
}

bool frontend_turn(struct frontend *frontend)
{
    bool submitted = nbd_server_turn(frontend->server);

    if (frontend->scheduler)
        scheduler_watch_turn(frontend->scheduler, frontend->server);
    if (frontend->state == FRONTEND_SERVING && device_is_gone(frontend))
        begin_release(frontend);
    return submitted;
}

enum frontend_state frontend_state(const struct frontend *frontend)
{
    return frontend->state;
}

/* Handing over */

struct frontend_ends frontend_ends(const struct frontend *frontend)
{
    return frontend->ends;
}

void frontend_pause(struct frontend *frontend, bool paused)
{
    if (frontend->listener)
        nbd_listener_hold(frontend->listener, paused);
    if (frontend->config.socket_path)
        nbd_server_pause(frontend->server, paused);
}

bool frontend_can_leave(const struct frontend *frontend)
{
    return nbd_server_can_leave(frontend->server);
}

unsigned frontend_sockets(const struct frontend *frontend, int fds[NBD_CONNECTIONS_MAX])
{
    return frontend->config.socket_path ? nbd_server_sockets(frontend->server, fds) : 0;
}

int frontend_resume(struct frontend *frontend, const int *fds, unsigned count, bool faulted,
                    const char **why)
{
    const struct frontend_ends *ends = &frontend->ends;

    frontend->state = FRONTEND_SERVING;
    *why = "there is not enough memory";
    if (frontend->config.device_path) {
        frontend->resumed_detached =
            !nbd_devices_has_backend(ends->device.index, ends->device.backend);
        return nbd_server_resume(frontend->server, fcntl(ends->kernel_socket, F_DUPFD_CLOEXEC, 0),
                                 faulted, why);
    }
    for (unsigned i = 0; i < count; i++)
        nbd_server_adopt(frontend->server, fds[i], false);
    frontend->listener = nbd_listener_adopt(frontend->base, frontend->server, &ends->listener);
    return frontend->listener ? 0 : -ENOMEM;
}

void frontend_abandon(struct frontend *frontend)
{
    frontend->state = FRONTEND_FAILED;
    if (!frontend->config.device_path)
        return;
    shutdown(frontend->ends.kernel_socket, SHUT_RDWR);
    if (detach(frontend) < 0)
        log_warning("%s", frontend->problem.text);
}

/* Making and freeing */

static int check_path(struct frontend *frontend)
{
    const struct frontend_config *config = &frontend->config;

    if (config->device_path)
        return device_find(&frontend->ends.device, config->device_path, &frontend->problem);
    return nbd_listener_check(config->socket_path, &frontend->problem);
}

static int protect(struct frontend *frontend)
{
    struct problem *problem = &frontend->problem;
    int index = frontend->config.device_path ? (int)frontend->ends.device.index : NBD_DEVICES_ANY;
    int error = protect_process(problem);

    if (!error)
        error = scheduler_check(index, problem);
    return error ? error : scheduler_watch_new(index, &frontend->scheduler, problem);
}

static int prepare(struct frontend *frontend, struct layer *layer, bool is_first)
{
    const struct frontend_config *config = &frontend->config;
    struct problem *problem = &frontend->problem;
    struct nbd_server_config server = {
        .layer = layer,
        .size_bytes = config->size_bytes,
        .connections_max = config->device_path ? 1 : NBD_CONNECTIONS_MAX,
        .patience_ns = NBD_PATIENCE_SECONDS * SECOND,
        .ledger = config->ledger,
    };
    int error = is_first ? check_path(frontend) : 0;

    if (error)
        return error;
    error = nbd_server_new(frontend->base, &server, &frontend->server);
    /* The thread comes first, so that it is no I/O flusher: swapoff must be able to reclaim. */
    if (!error && config->swap)
        error = worker_new(frontend->base, WORKER_STACK_BYTES, &frontend->worker);
    if (error)
        return problem_set(problem, error, "cannot start the NBD server: %s", strerror(-error));
    if (is_first && config->device_path)
        error = open_kernel_socket(frontend);
    return config->swap && !error ? protect(frontend) : error;
}

int frontend_new(struct event_base *base, const struct frontend_config *config, struct layer *layer,
                 const struct frontend_ends *inherited, struct frontend **frontend)
{
    struct frontend *made = malloc(sizeof(*made));

    if (!made) {
        log_error("out of memory");
        return -ENOMEM;
    }
    *made = (struct frontend){.config = *config, .base = base, .state = FRONTEND_IDLE};
    made->ends =
        inherited ? *inherited : (struct frontend_ends){.device.sign_fd = -1, .kernel_socket = -1};

    int error = prepare(made, layer, !inherited);

    if (error) {
        fail(made);
        frontend_free(made);
        return error;
    }
    *frontend = made;
    return 0;
}

void frontend_free(struct frontend *frontend)
{
    if (!frontend)
        return;
    scheduler_watch_free(frontend->scheduler);
    nbd_listener_close(frontend->listener);
    nbd_server_free(frontend->server);
    worker_free(frontend->worker);
    free(frontend);
}
