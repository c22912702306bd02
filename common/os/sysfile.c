#include "common/os/sysfile.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int sysfile_read(struct sysfile_line *line, const char *format, ...)
{
    char path[PATH_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(path, sizeof(path), format, arguments);
    va_end(arguments);
    *line = (struct sysfile_line){0};

    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    int error = read(fd, line->text, sizeof(line->text) - 1) < 0 ? -errno : 0;

    close(fd);
    line->text[strcspn(line->text, "\n")] = '\0';
    return error;
}

int sysfile_write_text(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    int error = write(fd, text, strlen(text)) < 0 ? -errno : 0;

    close(fd);
    return error;
}

int sysfile_write(const char *path, long long number)
{
    char text[32];

    snprintf(text, sizeof(text), "%lld\n", number);
    return sysfile_write_text(path, text);
}

int sysfile_sync(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    int error = fsync(fd) < 0 ? -errno : 0;

    close(fd);
    return error;
}
