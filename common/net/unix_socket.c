#include "common/net/unix_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    BACKLOG = 128,
    LOCK_TRIES = 500,
    LOCK_PAUSE_US = 2000,
};

/* Returns a new socket, and `path` as an address for it. */
static int open_socket(const char *path, struct sockaddr_un *address)
{
    size_t size = strlen(path) + 1;

    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (size > sizeof(address->sun_path))
        return -ENAMETOOLONG;
    memcpy(address->sun_path, path, size);

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    return fd < 0 ? -errno : fd;
}

int unix_connect(const char *path)
{
    struct sockaddr_un address;
    int fd = open_socket(path, &address);

    if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
        return fd;

    int error = -errno;

    close(fd);
    return error;
}

/*
 * Between bind() and listen() a socket looks stale, so daemons that start together take turns.
 * Anyone who can read the directory can hold this lock, so it is not waited on for long.
 */
static int lock_directory(struct sockaddr_un address)
{
    int fd = open(dirname(address.sun_path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    for (int tries = 0; fd >= 0 && tries < LOCK_TRIES; tries++) {
        if (flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
            break;
        usleep(LOCK_PAUSE_US);
    }
    return fd;
}

static int remove_if_stale(const char *path)
{
    struct stat status;

    if (lstat(path, &status) < 0)
        return errno == ENOENT ? 0 : -errno;
    if (!S_ISSOCK(status.st_mode))
        return -ENOTSOCK;

    int probe = unix_connect(path);

    if (probe >= 0)
        close(probe);
    if (probe >= 0 || probe == -EAGAIN)
        return -EADDRINUSE;
    if (probe != -ECONNREFUSED && probe != -ENOENT)
        return probe;
    return unlink(path) < 0 && errno != ENOENT ? -errno : 0;
}

static int claim(struct unix_listener *listener, const struct sockaddr_un *address)
{
    struct stat status;
    int error = remove_if_stale(address->sun_path);

    if (error)
        return error;
    /* The file takes the socket's mode, so it is never open to others, not even briefly. */
    if (fchmod(listener->fd, 0600) < 0 ||
        bind(listener->fd, (const struct sockaddr *)address, sizeof(*address)) < 0 ||
        listen(listener->fd, BACKLOG) < 0 || lstat(address->sun_path, &status) < 0)
        return -errno;
    memcpy(listener->path, address->sun_path, sizeof(listener->path));
    listener->device = status.st_dev;
    listener->inode = status.st_ino;
    return 0;
}

static int explain(int error, const char *path, struct problem *problem)
{
    if (error == -EADDRINUSE)
        return problem_set(problem, error, "%s is in use by a running program", path);
    if (error == -ENOTSOCK)
        return problem_set(problem, error, "%s exists and is not a socket", path);
    if (error == -ENAMETOOLONG)
        return problem_set(problem, error, "%s is too long for a socket; the most is %d bytes",
                           path, UNIX_PATH_BYTES - 1);
    return problem_set(problem, error, "cannot listen at %s: %s", path, strerror(-error));
}

int unix_listen(const char *path, struct unix_listener *listener, struct problem *problem)
{
    struct sockaddr_un address;

    listener->fd = open_socket(path, &address);
    if (listener->fd < 0)
        return explain(listener->fd, path, problem);

    int lock = lock_directory(address);
    int error = claim(listener, &address);

    if (lock >= 0)
        close(lock);
    if (!error)
        return 0;
    close(listener->fd);
    listener->fd = -1;
    return explain(error, path, problem);
}

void unix_unlisten(struct unix_listener *listener)
{
    struct stat status;

    if (lstat(listener->path, &status) == 0 && status.st_dev == listener->device &&
        status.st_ino == listener->inode)
        unlink(listener->path);
    close(listener->fd);
    listener->fd = -1;
}
