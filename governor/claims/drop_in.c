#include "governor/claims/drop_in.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define TRANSIENT "/run/systemd/transient"
#define CONTROL   "/run/systemd/system.control"

/* `aside` is a second name for the administrator's file, or is empty if there was none. */
struct paths {
    char folder[2 * NAME_MAX], file[3 * NAME_MAX], aside[4 * NAME_MAX];
};

static struct paths paths_in(const char *top, const char *unit, const char *property)
{
    struct paths paths;

    snprintf(paths.folder, sizeof(paths.folder), "%s/%s.d", top, unit);
    snprintf(paths.file, sizeof(paths.file), "%s/%s.d/50-%s.conf", top, unit, property);
    snprintf(paths.aside, sizeof(paths.aside), "%s/%s.d/50-%s.rpgovernor", top, unit, property);
    return paths;
}

int drop_in_set_aside(const char *unit, const char *property)
{
    char definition[PATH_MAX];

    snprintf(definition, sizeof(definition), TRANSIENT "/%s", unit);

    const char *top = access(definition, F_OK) == 0 ? TRANSIENT : CONTROL;
    const struct paths paths = paths_in(top, unit, property);

    /* If these fail, so does the next step. */
    mkdir(top, 0755);
    mkdir(paths.folder, 0755);
    if (link(paths.file, paths.aside) == 0 ||
        (errno == ENOENT && mknod(paths.aside, S_IFREG | 0600, 0) == 0))
        return 0;
    return errno == EEXIST ? 0 : -errno;
}

static int put_back(const struct paths *paths)
{
    struct stat aside;

    if (stat(paths->aside, &aside) < 0)
        return errno == ENOENT ? 0 : -errno;
    if ((aside.st_size > 0 ? rename(paths->aside, paths->file) : unlink(paths->file)) < 0 &&
        errno != ENOENT)
        return -errno;
    /* Renaming does nothing while both are names of one file. */
    if (unlink(paths->aside) < 0 && errno != ENOENT)
        return -errno;
    rmdir(paths->folder); /* if it is empty */
    return 0;
}

int drop_in_put_back(const char *unit, const char *property)
{
    const struct paths transient = paths_in(TRANSIENT, unit, property);
    const struct paths control = paths_in(CONTROL, unit, property);
    int error = put_back(&transient);

    return error ? error : put_back(&control);
}
