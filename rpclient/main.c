/* rpclient: joins the client's core, the shell that drives it, and the frontend that exposes it. */
#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/shell.h"
#include "rpclient/admin/commands.h"
#include "rpclient/admin/summary.h"
#include "rpclient/disk/disk.h"
#include "rpclient/disk/file.h"
#include "rpclient/kernel/swapoff.h"
#include "rpclient/options.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

struct rpclient {
    struct options options;
    struct daemon daemon;
    struct shell *shell;
    struct volume volume;
    struct file *file;
    struct disk *disk;
    struct client *client;
    struct frontend *frontend;
    struct client_admin admin;
    int exit_status;
};

static int open_disk(struct rpclient *rpclient)
{
    struct options *options = &rpclient->options;
    struct problem problem;
    int error = volume_open(&rpclient->volume, &options->disk, &problem);

    if (!error)
        error = file_new(shell_base(rpclient->shell), &rpclient->volume, options->disk.swap,
                         &rpclient->file, &problem);
    if (error) {
        log_error("%s", problem.text);
        return error;
    }
    rpclient->disk =
        disk_new(file_drive(rpclient->file), options->disk.pages, options->client.dead_after_ns);
    if (!rpclient->disk) {
        log_error("there is not enough memory for the disk's buffer");
        return -ENOMEM;
    }
    options->client.disk = rpclient->disk;
    return 0;
}

static void close_disk(struct rpclient *rpclient)
{
    if (!file_free(rpclient->file))
        return;
    disk_free(rpclient->disk);
    volume_close(&rpclient->volume);
}

/* The disk is claimed only now, so that a start that fails leaves a swap signature as it was. */
static void expose(struct rpclient *rpclient, uint64_t now)
{
    struct problem problem;

    if (rpclient->disk && volume_claim(&rpclient->volume, &problem) < 0) {
        log_error("%s", problem.text);
        client_stop(rpclient->client, now);
        shell_stop(rpclient->shell);
        return;
    }
    frontend_start(rpclient->frontend);
}

static void on_signal(void *user, int number)
{
    struct rpclient *rpclient = user;

    (void)number;
    frontend_stop(rpclient->frontend);
}

static enum notify_phase service_phase(enum frontend_state state)
{
    if (state == FRONTEND_IDLE || state == FRONTEND_ATTACHING)
        return NOTIFY_STARTING;
    return state == FRONTEND_SERVING ? NOTIFY_READY : NOTIFY_STOPPING;
}

static void describe(const void *user, char *line, size_t size)
{
    const struct rpclient *rpclient = user;
    const struct frontend_config *config = &rpclient->options.frontend;
    bool releasing = frontend_state(rpclient->frontend) == FRONTEND_RELEASING;
    size_t lead = (size_t)snprintf(line, size, "%s", releasing ? "turning swap off: " : "");

    client_summary(rpclient->client,
                   config->device_path ? config->device_path : config->socket_path, line + lead,
                   size - lead);
}

static bool on_turn(void *user, uint64_t now)
{
    struct rpclient *rpclient = user;
    struct frontend *frontend = rpclient->frontend;
    enum client_phase phase = client_phase(rpclient->client);

    client_admin_turn(&rpclient->admin);
    if (phase == CLIENT_READY && frontend_state(frontend) == FRONTEND_IDLE)
        expose(rpclient, now);

    bool submitted = frontend_turn(frontend);
    enum frontend_state state = frontend_state(frontend);

    notify_turn(service_phase(state), now);
    if (cache_control_is_busy(rpclient->admin.cache))
        return submitted;
    if (phase == CLIENT_GAVE_UP) {
        shell_stop(rpclient->shell);
    } else if (phase != CLIENT_STOPPED && (state == FRONTEND_DONE || state == FRONTEND_FAILED)) {
        rpclient->exit_status = state == FRONTEND_DONE ? EXIT_SUCCESS : EXIT_FAILURE;
        client_stop(rpclient->client, now);
        shell_stop(rpclient->shell);
    }
    return submitted;
}

/* Whatever can refuse does so before the traders are asked, so that nothing is leased in vain. */
static int start(struct rpclient *rpclient)
{
    int error = shell_new(rpclient->daemon.key.bytes, &rpclient->shell);

    key_wipe(&rpclient->daemon.key);
    if (!error)
        error = notify_open(shell_base(rpclient->shell), describe, rpclient);
    if (!error && rpclient->options.disk.path)
        error = open_disk(rpclient);
    if (error)
        return error;

    struct shell *shell = rpclient->shell;

    rpclient->client = client_new(&rpclient->options.client, shell_io(shell), shell_now());
    if (!rpclient->client) {
        log_error("there is not enough memory for a device of this --size");
        return -ENOMEM;
    }
    rpclient->admin = (struct client_admin){.client = rpclient->client,
                                            .frontend = &rpclient->options.frontend,
                                            .daemon = &rpclient->daemon,
                                            .disk_path = rpclient->options.disk.path};
    rpclient->admin.tracer = tracer_new(shell_base(shell), client_layer(rpclient->client),
                                        rpclient->options.frontend.size_bytes);
    if (!rpclient->admin.tracer) {
        log_error("out of memory");
        return -ENOMEM;
    }
    shell_on_turn(shell, on_turn, rpclient);
    error = cache_control_new(shell_base(shell), rpclient->client, &rpclient->admin.cache);
    if (!error)
        error = frontend_new(shell_base(shell), &rpclient->options.frontend,
                             tracer_layer(rpclient->admin.tracer), &rpclient->frontend);
    if (!error)
        error = cache_control_start(rpclient->admin.cache, &rpclient->options.cache);
    if (!error)
        error = shell_attach(shell, client_core(rpclient->client));
    if (!error)
        error = shell_on_signal(shell, on_signal, rpclient);
    if (!error)
        error = daemon_open_admin(&rpclient->daemon, shell_base(shell), client_commands,
                                  &rpclient->admin);
    if (!error && rpclient->options.client.mode != MODE_LOCAL)
        error = shell_find_traders(shell, rpclient->daemon.traders);
    return error;
}

int main(int argc, char **argv)
{
    struct rpclient rpclient = {.volume.fd = -1, .exit_status = EXIT_FAILURE};

    swapoff_if_asked(argc, argv);
    options_load(&rpclient.options, &rpclient.daemon, argc, argv);
    if (start(&rpclient) == 0)
        shell_run(rpclient.shell);

    notify_close();
    daemon_close(&rpclient.daemon);
    cache_control_free(rpclient.admin.cache);
    if (rpclient.client)
        client_free(rpclient.client);
    tracer_free(rpclient.admin.tracer);
    frontend_free(rpclient.frontend);
    close_disk(&rpclient);
    shell_free(rpclient.shell);
    return rpclient.exit_status;
}
