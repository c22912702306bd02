#include "governor/host/group.h"

#include "governor/host/cgroup_file.h"

#include <errno.h>
#include <fnmatch.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define USUAL_MOUNT "/sys/fs/cgroup"

static bool is_cgroup2(const char *folder)
{
    struct statfs status;

    return statfs(folder, &status) == 0 && status.f_type == CGROUP2_SUPER_MAGIC;
}

static int explain_absence(const char *path, struct problem *problem)
{
    if (!is_cgroup2(USUAL_MOUNT))
        return problem_set(problem, -ENOTSUP,
                           "%s is no group of cgroup v2, which is not mounted at " USUAL_MOUNT
                           "; boot with systemd.unified_cgroup_hierarchy=1, or run "
                           "'mount -t cgroup2 none " USUAL_MOUNT "'",
                           path);
    return problem_set(problem, -ENOENT,
                       "there is no cgroup %s; name a folder under " USUAL_MOUNT
                       ", and start its slice or make it first",
                       path);
}

static bool resolve(struct group *group, const char *parent, const char *path)
{
    char joined[PATH_MAX];

    /* With the dot, only a folder resolves. */
    return snprintf(joined, sizeof(joined), "%s/%s/.", parent, path) < PATH_MAX &&
           realpath(joined, group->folder) && is_cgroup2(group->folder);
}

static size_t measure_mount(const char *folder)
{
    char above[PATH_MAX];
    size_t length;

    snprintf(above, sizeof(above), "%s", folder);
    do {
        length = strlen(above);
        *strrchr(above, '/') = '\0';
    } while (is_cgroup2(above));
    return length;
}

static int check_pressure(const struct group *group, struct problem *problem)
{
    uint64_t stall_ns;
    int error = cgroup_file_read_stall(group->folder, "memory.pressure", &stall_ns);

    if (error)
        return problem_set(problem, error,
                           "cannot read %s/memory.pressure (%s), so PSI is off; boot with psi=1 on "
                           "a kernel that has CONFIG_PSI, and leave cgroup.pressure at 1",
                           group->folder, strerror(-error));
    return 0;
}

int group_locate(struct group *group, const char *path, struct problem *problem)
{
    if (!(path[0] == '/' && resolve(group, "", path)) && !resolve(group, USUAL_MOUNT, path))
        return explain_absence(path, problem);
    group->mount_length = measure_mount(group->folder);
    return check_pressure(group, problem);
}

int group_check_controller(const struct group *group, const char *controller,
                           struct problem *problem)
{
    char mount[PATH_MAX];

    if (cgroup_file_lists(group->folder, "cgroup.subtree_control", controller))
        return 0;
    snprintf(mount, sizeof(mount), "%.*s", (int)group->mount_length, group->folder);
    if (!cgroup_file_lists(mount, "cgroup.controllers", controller))
        return problem_set(problem, -ENOTSUP,
                           "cgroup v2 has no %s controller here; boot with cgroup_no_v1=%s, and "
                           "without cgroup_disable=%s",
                           controller, controller, controller);
    if (group_is_slice(group))
        return problem_set(problem, -EAGAIN,
                           "no unit in %s uses the %s controller; start one that has %s",
                           group_name(group), controller,
                           strcmp(controller, "cpu") == 0 ? "CPUWeight=" : "MemoryAccounting=yes");
    return problem_set(problem, -ENOTSUP,
                       "the children of %s lack the %s controller; run 'echo +%s "
                       ">%s/cgroup.subtree_control'%s",
                       group_name(group), controller, controller, group->folder,
                       cgroup_file_lists(group->folder, "cgroup.controllers", controller)
                           ? ""
                           : ", after the same in each folder above it");
}

int group_check_reclaim(const struct group *group, struct problem *problem)
{
    char path[PATH_MAX + sizeof("/memory.reclaim")];

    snprintf(path, sizeof(path), "%s/memory.reclaim", group->folder);
    if (access(path, F_OK) < 0)
        return problem_set(problem, -ENOTSUP,
                           "there is no %s; boot Linux 5.19 or later, or set offload = no", path);
    return 0;
}

const char *group_name(const struct group *group)
{
    return group->folder[group->mount_length] ? group->folder + group->mount_length : "/";
}

bool group_is_slice(const struct group *group)
{
    return sd_booted() > 0 &&
           (fnmatch("*.slice", group->folder, 0) == 0 || !group->folder[group->mount_length]);
}
