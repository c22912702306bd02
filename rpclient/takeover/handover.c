#include "rpclient/takeover/handover.h"

#include "rpclient/nbd/server.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert((int)HANDOVER_FDS <= (int)IPC_FDS_MAX &&
                   (int)NBD_CONNECTIONS_MAX <= (int)IPC_FDS_MAX,
               "one message carries them all");

static const struct handover_versions versions = {HANDOVER_VERSION, CLIENT_STATE_VERSION,
                                                  NBD_LEDGER_VERSION};

static bool is_this_program(const char *path)
{
    struct stat named, running;

    return strncmp(path, "/proc/", strlen("/proc/")) != 0 &&
           strncmp(path, "/dev/fd/", strlen("/dev/fd/")) != 0 && stat(path, &named) == 0 &&
           stat("/proc/self/exe", &running) == 0 && named.st_dev == running.st_dev &&
           named.st_ino == running.st_ino;
}

/* Symbolic links stay in the path, since a new release may be installed by changing one. */
static void find_program(char program[PATH_MAX])
{
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives it as a number
    const char *started = (const char *)getauxval(AT_EXECFN);
    char folder[PATH_MAX] = "";

    if (!started || !is_this_program(started) ||
        (started[0] != '/' && !getcwd(folder, sizeof(folder))) ||
        snprintf(program, PATH_MAX, "%s%s%s", folder, *folder ? "/" : "", started) >= PATH_MAX) {
        ssize_t size = readlink("/proc/self/exe", program, PATH_MAX - 1);

        program[size < 0 ? 0 : size] = '\0';
    }
}

void handover_init(struct handover *handover)
{
    handover->versions = versions;
    find_program(handover->program);
    prctl(PR_GET_NAME, handover->process_name);
    for (unsigned i = 0; i < HANDOVER_FDS; i++)
        handover->fds[i] = -1;
}

struct frontend_ends handover_ends(const struct handover *handover)
{
    struct frontend_ends ends = {
        .device = {handover->fixed.device_path, handover->device_index, "", handover->fds[FD_SIGN]},
        .kernel_socket = *handover->fixed.device_path ? handover->fds[FD_NBD] : -1,
        .listener = handover->nbd,
    };

    memcpy(ends.device.backend, handover->backend, sizeof(ends.device.backend));
    return ends;
}

int handover_send(int link, const struct handover *handover, const struct options_copy *copy)
{
    struct ipc_message message = {IPC_HANDOVER, .body = (void *)handover,
                                  .body_bytes = sizeof(*handover), .fd_count = HANDOVER_FDS};

    memcpy(message.fds, handover->fds, sizeof(handover->fds));

    int error = ipc_send(link, &message);

    if (error || !copy)
        return error;
    return ipc_send(link, &(struct ipc_message){IPC_SETTINGS, .body = (void *)copy,
                                                .body_bytes = sizeof(*copy)});
}

static int check_versions(const struct handover_versions *theirs, struct problem *problem)
{
    if (memcmp(theirs, &versions, sizeof(versions)) == 0)
        return 0;
    return problem_set(problem, -EPROTO,
                       "it cannot read the running client's state, which has layout %u.%u.%u and "
                       "not %u.%u.%u; restart the client instead",
                       theirs->handover, theirs->core, theirs->ledger, versions.handover,
                       versions.core, versions.ledger);
}

static int receive_whole(int link, struct ipc_message *message)
{
    struct ipc_message wanted = *message;
    int error = ipc_receive(link, message);

    if (error)
        return error;
    return message->kind == wanted.kind && message->body_bytes == wanted.body_bytes ? 0 : -EBADMSG;
}

int handover_receive(int link, struct handover *handover, struct options_copy *copy,
                     struct problem *problem)
{
    struct ipc_message message = {IPC_HANDOVER, .body = handover, .body_bytes = sizeof(*handover)};
    struct ipc_message settings = {IPC_SETTINGS, .body = copy, .body_bytes = sizeof(*copy)};

    handover->versions = versions;

    int error = receive_whole(link, &message);

    if (check_versions(&handover->versions, problem) < 0)
        return -EPROTO;
    if (!error && handover->role != ROLE_STAND_IN)
        error = receive_whole(link, &settings);
    if (error)
        return problem_set(problem, error,
                           "no running client has handed over to this process (%s); the option "
                           "--successor is for rpclient's own use",
                           strerror(-error));
    memcpy(handover->fds, message.fds, sizeof(handover->fds));
    handover->admin.fd = handover->fds[FD_ADMIN];
    handover->nbd.fd = handover->fds[FD_NBD];
    return 0;
}
