/* Finds the cgroup that is to be governed, and checks that it has what the governor needs. */
#pragma once

#include "common/os/problem.h"

#include <limits.h>

struct group {
    char folder[PATH_MAX];
    size_t mount_length; /* of the part of `folder` that is the hierarchy's mount point */
};

/*
 * `path` is the group's folder, or its name below /sys/fs/cgroup. Returns 0, or a negative errno
 * with a problem that says what is missing and the cure.
 */
int group_locate(struct group *group, const char *path, struct problem *problem);

/* The same for a controller that its children need. Those can come and go. */
int group_check_controller(const struct group *group, const char *controller,
                           struct problem *problem);

/* The same for the file that offload writes. */
int group_check_reclaim(const struct group *group, struct problem *problem);

/* As /proc/PID/cgroup has it, such as "/machine.slice". */
const char *group_name(const struct group *group);

/* Whether systemd turns its controllers on and off, as its children need them. */
bool group_is_slice(const struct group *group);
