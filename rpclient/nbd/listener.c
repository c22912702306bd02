#include "rpclient/nbd/listener.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    DRAFT_SUFFIX_BYTES = 7, /* a dot and a process id in hexadecimal */
    PATH_MAX_BYTES = sizeof((struct sockaddr_un){0}.sun_path) - 1 - DRAFT_SUFFIX_BYTES,
};

struct nbd_listener {
    struct nbd_server *server;
    const char *path;
    struct stat file; /* zeros until the socket has its name */
    int fd;
    struct event *acceptable;
};

static int new_socket(void)
{
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static int cannot_serve(struct problem *problem, const char *path, int error)
{
    return problem_set(problem, error, "cannot serve on %s: %s", path, strerror(-error));
}

/* Returns 0 if nobody listens at `path`. */
static int check_stale(const char *path, struct problem *problem)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = new_socket();

    if (fd < 0)
        return cannot_serve(problem, path, -errno);
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);

    int error = connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ? -errno : 0;

    close(fd);
    if (error == 0 || error == -EAGAIN)
        return problem_set(problem, -EADDRINUSE,
                           "%s is in use by another server; stop it, or choose another --socket",
                           path);
    return error == -ECONNREFUSED ? 0 : cannot_serve(problem, path, error);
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

static void on_acceptable(evutil_socket_t fd, short what, void *argument)
{
    struct nbd_listener *listener = argument;
    int client = accept4(fd, NULL, NULL, SOCK_CLOEXEC);

    (void)what;
    if (client >= 0)
        nbd_server_adopt(listener->server, client, true);
}

/* Listens under a draft name, so that whoever sees the real one can connect. */
static int publish(struct nbd_listener *listener)
{
    struct sockaddr_un draft = {.sun_family = AF_UNIX};
    int error = 0;

    snprintf(draft.sun_path, sizeof(draft.sun_path), "%s.%x", listener->path, (unsigned)getpid());
    if (fchmod(listener->fd, S_IRUSR | S_IWUSR) < 0 ||
        bind(listener->fd, (struct sockaddr *)&draft, sizeof(draft)) < 0)
        return -errno;
    /* Unlike rename(), link() fails if a rival has just got there first. */
    if (listen(listener->fd, SOMAXCONN) < 0 || (unlink(listener->path) < 0 && errno != ENOENT) ||
        link(draft.sun_path, listener->path) < 0 || lstat(draft.sun_path, &listener->file) < 0)
        error = -errno;
    unlink(draft.sun_path);
    return error;
}

static int start(struct nbd_listener *listener, struct event_base *base)
{
    listener->fd = new_socket();
    if (listener->fd < 0)
        return -errno;

    int error = publish(listener);

    if (error)
        return error;
    listener->acceptable =
        event_new(base, listener->fd, EV_READ | EV_PERSIST, on_acceptable, listener);
    return listener->acceptable && event_add(listener->acceptable, NULL) == 0 ? 0 : -ENOMEM;
}

int nbd_listener_open(struct event_base *base, struct nbd_server *server, const char *path,
                      struct nbd_listener **listener, struct problem *problem)
{
    int error = nbd_listener_check(path, problem);

    if (error)
        return error;
    *listener = malloc(sizeof(**listener));
    if (!*listener)
        return cannot_serve(problem, path, -ENOMEM);
    **listener = (struct nbd_listener){.server = server, .path = path};
    error = start(*listener, base);
    if (!error)
        return 0;
    nbd_listener_close(*listener);
    *listener = NULL;
    return cannot_serve(problem, path, error);
}

void nbd_listener_close(struct nbd_listener *listener)
{
    struct stat file;

    if (!listener)
        return;
    if (lstat(listener->path, &file) == 0 && file.st_dev == listener->file.st_dev &&
        file.st_ino == listener->file.st_ino)
        unlink(listener->path);
    if (listener->acceptable)
        event_free(listener->acceptable);
    if (listener->fd >= 0)
        close(listener->fd);
    free(listener);
}
