#include "governor/host/cgroup_file.h"

#include "common/os/sysfile.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

static int join(char path[PATH_MAX], const char *folder, const char *file)
{
    return snprintf(path, PATH_MAX, "%s/%s", folder, file) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int cgroup_file_read(const char *folder, const char *file, uint64_t *value)
{
    struct sysfile_line line;
    int error = sysfile_read(&line, "%s/%s", folder, file);

    if (error)
        return error;
    if (strcmp(line.text, "max") != 0)
        return procfile_field(line.text, "", value) ? 0 : -EBADMSG;
    *value = UNLIMITED;
    return 0;
}

int cgroup_file_write(const char *folder, const char *file, uint64_t value)
{
    char path[PATH_MAX], text[24] = "max\n";
    int error = join(path, folder, file);

    if (value != UNLIMITED)
        snprintf(text, sizeof(text), "%" PRIu64 "\n", value);
    return error ? error : sysfile_write_text(path, text);
}

int cgroup_file_add_up(const char *folder, const char *file, const struct procfile_term *terms)
{
    struct procfile opened = {0};
    char path[PATH_MAX];
    int result = join(path, folder, file);

    if (result == 0)
        result = procfile_add_up(&opened, AT_FDCWD, path, terms);
    procfile_close(&opened);
    return result < 0 ? result : 0;
}

int cgroup_file_read_stall(const char *folder, const char *file, uint64_t *stall_ns)
{
    struct sysfile_line some;
    uint64_t stall_us;
    int error = sysfile_read(&some, "%s/%s", folder, file);

    if (error)
        return error;

    const char *total = strstr(some.text, "total=");

    if (!total || !procfile_field(total, "total=", &stall_us))
        return -EBADMSG;
    *stall_ns = stall_us * MICROSECOND;
    return 0;
}

bool cgroup_file_lists(const char *folder, const char *file, const char *word)
{
    struct sysfile_line line;
    char *rest = line.text;

    if (sysfile_read(&line, "%s/%s", folder, file) < 0)
        return false;
    while (rest)
        if (strcmp(strsep(&rest, " "), word) == 0)
            return true;
    return false;
}
