#include "rpclient/frontend.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/protect.h"
#include "common/worker.h"
#include "rpclient/kernel/device.h"
#include "rpclient/kernel/scheduler.h"
#include "rpclient/kernel/swapoff.h"
#include "rpclient/nbd/listener.h"

#include <errno.h>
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
    bool stop_wanted;
    struct event_base *base;
    struct nbd_server *server;
    struct nbd_listener *listener;
    struct worker *worker;
    struct scheduler_watch *scheduler; /* NULL without swap */

    /* These are the worker thread's while it works. */
    struct device device;
    int kernel_fd;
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

    int guard = swapoff_device(frontend->device.index, problem);

    if (guard < 0)
        return -EAGAIN;

    int error = device_detach(&frontend->device, problem);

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

    return device_detach(&frontend->device, &frontend->problem);
}

static void on_abandoned(void *user, int error)
{
    struct frontend *frontend = user;

    if (error)
        log_warning("%s", frontend->problem.text);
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
    int error = protect_scheduler(frontend->device.index, &frontend->problem);

    if (!error)
        error = device_attach(&frontend->device, frontend->kernel_fd, frontend->config.size_bytes,
                              &frontend->problem);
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

static int start_device(struct frontend *frontend)
{
    int ends[2];
    int error = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0 ? -errno : 0;

    if (!error) {
        error = nbd_server_adopt(frontend->server, ends[0], false);
        if (error)
            close(ends[1]);
    }
    if (error)
        return problem_set(&frontend->problem, error, "cannot make a socket for %s: %s",
                           frontend->config.device_path, strerror(-error));
    frontend->kernel_fd = ends[1];
    frontend->state = FRONTEND_ATTACHING;
    worker_start(frontend->worker, attach, on_attached, frontend);
    return 0;
}

static int start_socket(struct frontend *frontend)
{
    const char *path = frontend->config.socket_path;
    int error = nbd_listener_open(frontend->base, frontend->server, path, &frontend->listener,
                                  &frontend->problem);

    if (!error)
        begin_serving(frontend, path);
    return error;
}

void frontend_start(struct frontend *frontend)
{
    int error = frontend->config.swap ? protect_reserve(&frontend->problem) : 0;

    if (!error)
        error = frontend->config.device_path ? start_device(frontend) : start_socket(frontend);
    if (error)
        fail(frontend);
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

static int protect(struct frontend *frontend)
{
    struct problem *problem = &frontend->problem;
    int index = frontend->config.device_path ? (int)frontend->device.index : NBD_DEVICES_ANY;
    int error = protect_process(problem);

    if (!error)
        error = scheduler_check(index, problem);
    return error ? error : scheduler_watch_new(index, &frontend->scheduler, problem);
}

static int prepare(struct frontend *frontend, struct layer *layer)
{
    const struct frontend_config *config = &frontend->config;
    struct problem *problem = &frontend->problem;
    struct nbd_server_config server = {
        .layer = layer,
        .size_bytes = config->size_bytes,
        .connections_max = config->device_path ? 1 : NBD_CONNECTIONS_MAX,
        .patience_ns = NBD_PATIENCE_SECONDS * SECOND,
    };
    int error = config->device_path ? device_find(&frontend->device, config->device_path, problem)
                                    : nbd_listener_check(config->socket_path, problem);

    if (error)
        return error;
    error = nbd_server_new(frontend->base, &server, &frontend->server);
    /* The thread comes first, so that it is no I/O flusher: swapoff must be able to reclaim. */
    if (!error && config->swap)
        error = worker_new(frontend->base, &frontend->worker);
    if (error)
        return problem_set(problem, error, "cannot start the NBD server: %s", strerror(-error));
    return config->swap ? protect(frontend) : 0;
}

int frontend_new(struct event_base *base, const struct frontend_config *config, struct layer *layer,
                 struct frontend **frontend)
{
    struct frontend *made = malloc(sizeof(*made));

    if (!made) {
        log_error("out of memory");
        return -ENOMEM;
    }
    *made = (struct frontend){.config = *config, .base = base, .state = FRONTEND_IDLE};

    int error = prepare(made, layer);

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
