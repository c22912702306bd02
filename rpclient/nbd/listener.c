#include "rpclient/nbd/listener.h"

#include "common/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    DRAFT_SUFFIX_BYTES = 7, /* a dot and a process id in hexadecimal */
    PATH_MAX_BYTES = UNIX_PATH_BYTES - 1 - DRAFT_SUFFIX_BYTES,
};

struct nbd_listener {
    struct unix_listener socket;
    struct listener *listener;
};

static int cannot_serve(struct problem *problem, const char *path, int error)
{
    return problem_set(problem, error, "cannot serve on %s: %s", path, strerror(-error));
}

/* Returns 0 if nobody listens at `path`. */
static int check_stale(const char *path, struct problem *problem)
{
    int probe = unix_connect(path);

    if (probe >= 0)
        close(probe);
    if (probe >= 0 || probe == -EAGAIN)
        return problem_set(problem, -EADDRINUSE,
                           "%s is in use by another server; stop it, or choose another --socket",
                           path);
    return probe == -ECONNREFUSED ? 0 : cannot_serve(problem, path, probe);
}

int nbd_listener_check(const char *path, struct problem *problem)
{
    char folder[PATH_MAX_BYTES + 1];
    struct stat file;

    if (strlen(path) > PATH_MAX_BYTES)
        return problem_set(problem, -ENAMETOOLONG,
                           "%s is too long for a socket; the limit is %d bytes", path,
                           PATH_MAX_BYTES);
    snprintf(folder, sizeof(folder), "%s", path);
    if (faccessat(AT_FDCWD, dirname(folder), W_OK | X_OK, AT_EACCESS) < 0)
        return cannot_serve(problem, path, -errno);
    if (lstat(path, &file) < 0)
        return errno == ENOENT ? 0 : cannot_serve(problem, path, -errno);
    if (!S_ISSOCK(file.st_mode))
        return problem_set(problem, -EEXIST,
                           "%s exists and is not a socket; remove it, or choose another --socket",
                           path);
    return check_stale(path, problem);
}

static void on_accepted(void *server, int fd, const struct addr *peer)
{
    (void)peer;
    nbd_server_adopt(server, fd, true);
}

/* Listens under a draft name first, so that whoever sees the real one can connect. */
static int publish(struct unix_listener *socket, const char *path, struct problem *problem)
{
    char draft[UNIX_PATH_BYTES];

    snprintf(draft, sizeof(draft), "%s.%x", path, (unsigned)getpid());

    int error = unix_listen(draft, socket, problem);

    if (error)
        return error;
    if (rename(draft, path) < 0) {
        error = cannot_serve(problem, path, -errno);
        unix_unlisten(socket);
        return error;
    }
    snprintf(socket->path, sizeof(socket->path), "%s", path);
    return 0;
}

struct nbd_listener *nbd_listener_adopt(struct event_base *base, struct nbd_server *server,
                                        const struct unix_listener *socket)
{
    struct nbd_listener *made = malloc(sizeof(*made));

    if (!made)
        return NULL;
    *made = (struct nbd_listener){*socket, listener_watch(base, socket->fd, on_accepted, server)};
    if (made->listener)
        return made;
    free(made);
    return NULL;
}

int nbd_listener_open(struct event_base *base, struct nbd_server *server, const char *path,
                      struct nbd_listener **listener, struct problem *problem)
{
    struct unix_listener socket;
    int error = nbd_listener_check(path, problem);

    if (!error)
        error = publish(&socket, path, problem);
    if (error)
        return error;
    *listener = nbd_listener_adopt(base, server, &socket);
    if (*listener)
        return 0;
    unix_unlisten(&socket);
    return cannot_serve(problem, path, -ENOMEM);
}

const struct unix_listener *nbd_listener_socket(const struct nbd_listener *listener)
{
    return &listener->socket;
}

void nbd_listener_hold(struct nbd_listener *listener, bool held)
{
    listener_hold(listener->listener, held);
}

void nbd_listener_close(struct nbd_listener *listener)
{
    if (!listener)
        return;
    listener_free(listener->listener);
    unix_unlisten(&listener->socket);
    free(listener);
}
