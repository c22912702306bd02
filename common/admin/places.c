#include "common/admin/places.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SOCKETS_MAX = 4096, /* of one program in one place */
};

enum place {
    PLACE_SYSTEM,
    PLACE_SESSION,
    PLACE_TEMPORARY,
    PLACES,
};

static bool is_own_directory(const char *path)
{
    struct stat status;

    return lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           (status.st_mode & 0022) == 0;
}

/* Returns false if this user has no such place. */
static bool name_place(enum place place, char path[UNIX_PATH_BYTES])
{
    const char *session = getenv("XDG_RUNTIME_DIR");

    if (place == PLACE_SYSTEM)
        return snprintf(path, UNIX_PATH_BYTES, "/run/rpswap") > 0;
    if (place == PLACE_TEMPORARY)
        return snprintf(path, UNIX_PATH_BYTES, "/tmp/rpswap-%u", geteuid()) > 0;
    return session && session[0] == '/' && is_own_directory(session) &&
           snprintf(path, UNIX_PATH_BYTES, "%s/rpswap", session) < UNIX_PATH_BYTES;
}

/* Another user could have made a place in /tmp first. Only root can make the system's. */
static bool is_trusted(enum place place, const char *path)
{
    return place == PLACE_SYSTEM || is_own_directory(path);
}

static int listen_in(const char *directory, struct unix_listener *listener, struct problem *problem)
{
    int error = -EADDRINUSE;

    for (int i = 0; i < SOCKETS_MAX && (error == -EADDRINUSE || error == -ENOTSOCK); i++) {
        char path[PATH_MAX];

        snprintf(path, sizeof(path), "%s/%d.sock", directory, i);
        error = unix_listen(path, listener, problem);
    }
    return error;
}

int admin_places_listen(const char *program, struct unix_listener *listener,
                        struct problem *problem)
{
    int error = -EACCES;

    for (enum place place = 0; error && place < PLACES; place++) {
        char top[UNIX_PATH_BYTES], directory[2 * UNIX_PATH_BYTES];

        if (!name_place(place, top))
            continue;
        snprintf(directory, sizeof(directory), "%s/%s", top, program);
        /* Whether these fail does not matter: what is there afterwards does. */
        if (mkdir(top, 0700) == 0 && place == PLACE_SYSTEM)
            chmod(top, 0755);
        if (is_trusted(place, top))
            mkdir(directory, 0700);
        if (is_trusted(place, top) && is_own_directory(directory))
            error = listen_in(directory, listener, problem);
        else
            error = problem_set(problem, -EACCES, "cannot have %s to itself", directory);
    }
    return error;
}

/* Whether the system's place has a daemon's directory that this user may not look into. */
static bool has_closed_directory(void)
{
    glob_t directories = {0};
    bool closed = false;

    glob("/run/rpswap/*/", 0, NULL, &directories);
    for (size_t i = 0; i < directories.gl_pathc; i++)
        closed |= access(directories.gl_pathv[i], R_OK | X_OK) < 0;
    globfree(&directories);
    return closed;
}

int admin_places_list(glob_t *found)
{
    int flags = 0;

    *found = (glob_t){0};
    for (enum place place = 0; place < PLACES; place++) {
        char top[UNIX_PATH_BYTES], pattern[2 * UNIX_PATH_BYTES];

        if (!name_place(place, top) || !is_trusted(place, top))
            continue;
        snprintf(pattern, sizeof(pattern), "%s/*/*.sock", top);
        if (glob(pattern, flags, NULL, found) == GLOB_NOSPACE)
            return -ENOMEM;
        flags = GLOB_APPEND;
    }
    return has_closed_directory() ? -EACCES : 0;
}
