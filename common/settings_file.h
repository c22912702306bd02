/* The syntax of the settings file. What its keys mean is up to common/settings.c. */
#pragma once

#include "common/problem.h"

/*
 * Takes one `key = value`, without quotes, comment or outer spaces. `section` is "" at the top of
 * the file. The strings are borrowed. Returns 0, or a negative errno with a problem.
 */
typedef int settings_file_visitor(void *user, const char *section, const char *key,
                                  const char *value, struct problem *problem);

/* Visits each entry in order. Stops at the first error, whose problem names the file and line. */
int settings_file_read(const char *path, settings_file_visitor *visit, void *user,
                       struct problem *problem);
