/* Finds the folders of this process's cgroup and its ancestors, for one controller. */
#pragma once

#include "common/os/procfile.h"

#include <limits.h>

enum {
    CGROUP_DEPTH_MAX = 32,
};

struct cgroup_path {
    const char *controller; /* NULL for the v2 hierarchy, whichever controllers it has */
    struct procfile membership;
    bool v1;
    char name[PATH_MAX];
    int dir_fds[CGROUP_DEPTH_MAX]; /* our own first, then each ancestor that is in sight */
    unsigned depth;                /* 0 if the hierarchy is not mounted */
};

/*
 * Brings the folders up to date, since a process can be moved, and returns whether they changed.
 * Start from all zeros but for `controller`. `root_fd` is the folder that holds proc and sys.
 */
bool cgroup_path_follow(struct cgroup_path *path, int root_fd);

void cgroup_path_close(struct cgroup_path *path);
