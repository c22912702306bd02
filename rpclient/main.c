/* rpclient: joins the client's core, the shell that drives it, and the frontend that exposes it. */
#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/os/protect.h"
#include "common/shell.h"
#include "rpclient/admin/commands.h"
#include "rpclient/admin/summary.h"
#include "rpclient/disk/disk.h"
#include "rpclient/disk/file.h"
#include "rpclient/kernel/oom.h"
#include "rpclient/kernel/swapoff.h"
#include "rpclient/options.h"
#include "rpclient/takeover/takeover.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

struct rpclient {
    struct options options;
    struct daemon daemon;
    struct predecessor *predecessor; /* NULL in the client's first process */
    struct shared shared;
    struct shell *shell;
    struct volume volume;
    struct file *file;
    struct disk *disk;
    struct client *client;
    struct frontend *frontend;
    struct oom_watch *oom; /* or NULL */
    struct client_admin admin;
    int exit_status;
};

/* Serving */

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
    takeover_stop(rpclient->admin.takeover);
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
    struct takeover *takeover = rpclient->admin.takeover;
    enum client_phase phase = client_phase(rpclient->client);

    client_admin_turn(&rpclient->admin);
    if (rpclient->oom)
        oom_watch_turn(rpclient->oom, client_roomless_writes(rpclient->client),
                       &rpclient->shared.head->oom_kills);

    bool submitted = frontend_turn(frontend);
    struct nbd_load load = frontend_load(frontend);

    shell_note_requests(rpclient->shell, load.arrived, load.outstanding);
    submitted |= takeover_turn(takeover, now);
    if (phase == CLIENT_READY && frontend_state(frontend) == FRONTEND_IDLE &&
        takeover_expose(takeover))
        expose(rpclient, now);

    enum frontend_state state = frontend_state(frontend);

    if (!takeover_stands_in(takeover))
        notify_turn(service_phase(state), now);
    if (takeover_is_leaving(takeover)) {
        shell_stop(rpclient->shell);
        return false;
    }
    if (cache_control_is_busy(rpclient->admin.cache) || takeover_is_busy(takeover) ||
        (state >= FRONTEND_DONE && client_is_reconnecting(rpclient->client)))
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

/* Returns only when the client has ended. */
static void serve(struct rpclient *rpclient)
{
    struct takeover *takeover = rpclient->admin.takeover;
    int error;

    while (!(error = shell_run(rpclient->shell)) && takeover_is_leaving(takeover))
        takeover_leave(takeover);
    if (error) /* all stays as it is, for a standby */
        exit(EXIT_FAILURE);
}

/* Starting */

static int open_volume(struct rpclient *rpclient, struct problem *problem)
{
    if (!rpclient->predecessor)
        return volume_open(&rpclient->volume, &rpclient->options.disk, problem);

    const struct handover *handover = &rpclient->predecessor->handover;

    rpclient->volume = (struct volume){.path = rpclient->options.disk.path,
                                       .fd = handover->fds[FD_DISK],
                                       .block_bytes = handover->disk_block_bytes,
                                       .claimed = true};
    return 0;
}

static int open_disk(struct rpclient *rpclient)
{
    struct options *options = &rpclient->options;
    struct problem problem;
    int error = open_volume(rpclient, &problem);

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

static int share_memory(struct rpclient *rpclient)
{
    struct options *options = &rpclient->options;
    struct shared *shared = &rpclient->shared;
    struct problem problem;

    shared->bytes[SHARED_CORE] = client_state_bytes(&options->client);
    shared->bytes[SHARED_CACHE] = options->client.cache_limit_bytes;
    shared->bytes[SHARED_LEDGER] = options->frontend.device_path ? nbd_ledger_bytes() : 0;

    int error = rpclient->predecessor
                    ? shared_map(shared, rpclient->predecessor->handover.fds, &problem)
                    : shared_create(shared, &problem);

    if (error) {
        log_error("%s", problem.text);
        return error;
    }
    options->client.state = shared->at[SHARED_CORE];
    options->client.cache_memory = shared->at[SHARED_CACHE];
    options->client.successor = rpclient->predecessor != NULL;
    options->frontend.ledger = shared->at[SHARED_LEDGER];
    return 0;
}

static int make_client(struct rpclient *rpclient)
{
    struct shell *shell = rpclient->shell;

    rpclient->client = client_new(&rpclient->options.client, shell_io(shell), shell_now());
    if (!rpclient->client) {
        log_error("there is not enough memory for a device of this --size");
        return -ENOMEM;
    }
    client_set_keys(rpclient->client, key_ring_fingerprints(&rpclient->daemon.keys));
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
    return cache_control_new(shell_base(shell), rpclient->client, rpclient->options.cache.must_lock,
                             &rpclient->admin.cache);
}

static int make_frontend(struct rpclient *rpclient)
{
    const struct frontend_config *config = &rpclient->options.frontend;
    struct frontend_ends ends;

    if (rpclient->predecessor)
        ends = handover_ends(&rpclient->predecessor->handover);
    return frontend_new(shell_base(rpclient->shell), config, tracer_layer(rpclient->admin.tracer),
                        rpclient->predecessor ? &ends : NULL, &rpclient->frontend);
}

/* Whatever can refuse does so before the traders are asked, so that nothing is leased in vain. */
static int prepare(struct rpclient *rpclient, char **argv)
{
    int error = shell_new(&rpclient->daemon.keys, &rpclient->shell);

    if (!error)
        error = notify_open(shell_base(rpclient->shell), describe, rpclient);
    if (!error && rpclient->options.disk.path)
        error = open_disk(rpclient);
    if (!error)
        error = share_memory(rpclient);
    if (!error)
        error = make_client(rpclient);
    if (!error)
        error = takeover_new(shell_base(rpclient->shell), argv, &rpclient->admin.takeover);
    if (!error)
        error = make_frontend(rpclient);
    if (!error && rpclient->options.frontend.swap)
        protect_thread_no_more(); /* until serve_as_swap() */
    if (!error)
        error = rpclient->predecessor
                    ? predecessor_follow(rpclient->predecessor, rpclient->admin.cache)
                    : cache_control_start(rpclient->admin.cache, &rpclient->options.cache);
    if (!error)
        error = shell_attach(rpclient->shell, client_core(rpclient->client));
    if (!error)
        error = shell_on_signal(rpclient->shell, on_signal, rpclient);
    if (!error && rpclient->options.client.mode != MODE_LOCAL)
        error = shell_find_traders(rpclient->shell, rpclient->daemon.traders);
    if (error)
        return error;
    if (rpclient->options.oom_kill && rpclient->options.frontend.swap &&
        rpclient->options.client.mode != MODE_LOCAL)
        rpclient->oom = oom_watch_start();
    shell_on_turn(rpclient->shell, on_turn, rpclient);
    return 0;
}

/* All that the start needs has been allocated. */
static int serve_as_swap(void)
{
    struct problem problem;
    int error = protect_heap(&problem);

    if (!error)
        error = protect_thread(&problem);
    if (error)
        log_error("%s", problem.text);
    return error;
}

static struct takeover_parts parts_of(struct rpclient *rpclient)
{
    return (struct takeover_parts){
        shell_base(rpclient->shell), &rpclient->options, &rpclient->daemon,
        &rpclient->shared,           rpclient->client,   rpclient->admin.cache,
        rpclient->frontend};
}

static int begin(struct rpclient *rpclient)
{
    struct takeover_parts parts = parts_of(rpclient);
    int error = daemon_open_admin(&rpclient->daemon, parts.base, client_commands, &rpclient->admin);

    if (error)
        return error;
    if (rpclient->file)
        file_take_turn(rpclient->file, &rpclient->shared.head->fence);
    takeover_begin(rpclient->admin.takeover, &parts, &rpclient->volume);
    return 0;
}

static int resume(struct rpclient *rpclient, const char **why)
{
    const struct predecessor *predecessor = rpclient->predecessor;
    struct admin_config admin = {.commands = client_commands, .user = &rpclient->admin};
    int error = admin_adopt(shell_base(rpclient->shell), &admin, &predecessor->handover.admin,
                            &rpclient->daemon.admin);

    *why = "there is not enough memory";
    if (rpclient->file)
        file_take_turn(rpclient->file, &rpclient->shared.head->fence);
    if (!error)
        error = client_resume(rpclient->client, shell_now(), why);
    if (!error)
        error = frontend_resume(rpclient->frontend, predecessor->sockets, predecessor->socket_count,
                                predecessor->faulted, why);
    if (!error)
        cache_control_resume(rpclient->admin.cache);
    return error;
}

/* Until it has taken over, the sockets and the disk are another's, and exiting is all there is. */
static int succeed(struct rpclient *rpclient)
{
    struct takeover_parts parts = parts_of(rpclient);
    const char *why = NULL;

    if (takeover_await(rpclient->admin.takeover, &parts, rpclient->predecessor) < 0)
        exit(rpclient->shared.head->ended_well == SHARED_SET ? EXIT_SUCCESS : EXIT_FAILURE);

    int error = resume(rpclient, &why);

    if (error) {
        log_error("cannot take over from process %d: %s; the device's contents are lost",
                  rpclient->predecessor->handover.pid, why);
        frontend_abandon(rpclient->frontend);
        return error;
    }
    takeover_resumed(rpclient->admin.takeover, rpclient->predecessor);
    return 0;
}

static void configure(struct rpclient *rpclient, int argc, char **argv)
{
    struct handover *handover = rpclient->predecessor ? &rpclient->predecessor->handover : NULL;

    if (handover && handover->role != ROLE_STAND_IN) {
        options_inherit(&rpclient->options, &rpclient->daemon, &handover->fixed,
                        &rpclient->predecessor->copy);
        return;
    }
    options_load(&rpclient->options, &rpclient->daemon, argc, argv);
    if (handover)
        options_keep(&rpclient->options, &rpclient->daemon, &handover->fixed, handover->key_sets,
                     &handover->overruled);
}

/* Ending */

static void close_disk(struct rpclient *rpclient)
{
    if (!file_free(rpclient->file))
        return;
    disk_free(rpclient->disk);
    volume_close(&rpclient->volume);
}

static void clean_up(struct rpclient *rpclient)
{
    notify_close();
    daemon_close(&rpclient->daemon);
    takeover_free(rpclient->admin.takeover, rpclient->exit_status == EXIT_SUCCESS);
    cache_control_free(rpclient->admin.cache);
    if (rpclient->client)
        client_free(rpclient->client);
    tracer_free(rpclient->admin.tracer);
    frontend_free(rpclient->frontend);
    close_disk(rpclient);
    shell_free(rpclient->shell);
}

int main(int argc, char **argv)
{
    static struct predecessor predecessor;
    struct rpclient rpclient = {.volume.fd = -1, .exit_status = EXIT_FAILURE};

    swapoff_if_asked(argc, argv);
    if (predecessor_meet(&predecessor, &argc, argv))
        rpclient.predecessor = &predecessor;
    configure(&rpclient, argc, argv);
    if (prepare(&rpclient, argv) == 0 &&
        (!rpclient.options.frontend.swap || serve_as_swap() == 0) &&
        (rpclient.predecessor ? succeed(&rpclient) : begin(&rpclient)) == 0)
        serve(&rpclient);
    clean_up(&rpclient);
    return rpclient.exit_status;
}
