/* The syntax of the settings file. What its keys mean is up to common/settings/settings.c. */
#pragma once

#include "common/os/problem.h"

/* One `key = value`, without quotes, comment or outer spaces. The strings are borrowed. */
struct settings_line {
    const char *section; /* "" at the top of the file */
    const char *key, *value;
    int number;
};

/* Returns 0, or a negative errno with a problem. */
typedef int settings_file_visitor(void *user, const struct settings_line *line,
                                  struct problem *problem);

/* Visits each entry in order. Stops at the first error, whose problem names the file and line. */
int settings_file_read(const char *path, settings_file_visitor *visit, void *user,
                       struct problem *problem);
