/* The files of a cgroup, by the path of its folder. Each call returns 0 or a negative errno. */
#pragma once

#include "common/os/procfile.h"

#define UNLIMITED UINT64_MAX /* which a file spells "max" */

/* Leaves `value` alone if it fails. */
int cgroup_file_read(const char *folder, const char *file, uint64_t *value);

int cgroup_file_write(const char *folder, const char *file, uint64_t value);

/* As procfile_add_up(), for a file that need not stay open. It serves for /proc too. */
int cgroup_file_add_up(const char *folder, const char *file, const struct procfile_term *terms);

/* From a file such as memory.pressure, the time for which some of its tasks have waited. */
int cgroup_file_read_stall(const char *folder, const char *file, uint64_t *stall_ns);

/* Whether a list such as cgroup.controllers has `word`. */
bool cgroup_file_lists(const char *folder, const char *file, const char *word);
