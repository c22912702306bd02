/* The one-line files of /proc and /sys. */
#pragma once

#include "base/base.h"

struct sysfile_line {
    char text[128];
};

/* Reads the file that `format` names, without its newline. Returns 0 or -errno. */
int sysfile_read(struct sysfile_line *line, const char *format, ...) PRINTF_LIKE(2, 3);

/* Each returns 0 or -errno. */
int sysfile_write_text(const char *path, const char *text);
int sysfile_write(const char *path, long long number);

/* Has the kernel write a file or a directory to its disk. Returns 0 or a negative errno. */
int sysfile_sync(const char *path);
