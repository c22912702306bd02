#include "rpclient/disk/safety.h"

#include <errno.h>
#include <fnmatch.h>
#include <glob.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#define CURE "name a partition of a local disk, or a file on ext4 or XFS there"

/* Devices that keep their data in memory, or write through code that may wait for memory. */
static const struct {
    const char *pattern, *kind;
} unfit_devices[] = {
    {"loop[0-9]*", "a loop device, whose writes can wait for memory"},
    {"nbd[0-9]*", "an NBD device, whose server can wait for memory"},
    {"rbd[0-9]*", "a Ceph device, whose writes can wait for memory"},
    {"ublkb[0-9]*", "a ublk device, whose server can wait for memory"},
    {"zd[0-9]*", "a ZFS volume, whose writes can wait for memory"},
    {"ram[0-9]*", "a RAM disk, so swapping to it would free no memory"},
    {"zram[0-9]*", "a RAM disk, so swapping to it would free no memory"},
};

static int safety_cannot_tell(struct problem *problem, const char *what, int error)
{
    return problem_set(problem, error, "cannot tell whether it is safe for swap: %s: %s", what,
                       strerror(-error));
}

/*
 * These two write in place, in the caller's context, to room that was reserved. btrfs and ZFS
 * allocate in workers of their own, and a stacked or network file system hides what does the work.
 */
static int safety_check_file_system(int fd, struct problem *problem)
{
    struct statfs system;

    if (fstatfs(fd, &system) < 0)
        return safety_cannot_tell(problem, "its file system", -errno);
    if (system.f_type == EXT4_SUPER_MAGIC || system.f_type == XFS_SUPER_MAGIC)
        return 0;
    if (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC)
        return problem_set(problem, -EINVAL,
                           "it is on tmpfs or ramfs, so swapping to it would free no memory; name "
                           "a file on a disk");
    return problem_set(problem, -EINVAL,
                       "its file system is neither ext4 nor XFS, and swapping through another, "
                       "such as btrfs, ZFS, overlayfs or NFS, can freeze the host; " CURE);
}

/* Turns a link to a device in /sys into the folder of the whole device, if it is a partition. */
static int safety_find_whole(const char *link, char folder[PATH_MAX])
{
    char marker[PATH_MAX + sizeof("/partition")];

    if (!realpath(link, folder))
        return -errno;
    snprintf(marker, sizeof(marker), "%s/partition", folder);
    if (access(marker, F_OK) == 0)
        *strrchr(folder, '/') = '\0';
    return 0;
}

/* Checks one device, and appends those that it is built on, as by LVM or RAID, to `stack`. */
static int safety_check_device(const char *link, glob_t *stack, struct problem *problem)
{
    char folder[PATH_MAX], beneath[PATH_MAX + sizeof("/slaves/*")];
    int error = safety_find_whole(link, folder);

    if (error)
        return safety_cannot_tell(problem, link, error);

    const char *name = strrchr(folder, '/') + 1;

    for (size_t i = 0; i < ARRAY_LEN(unfit_devices); i++) {
        if (fnmatch(unfit_devices[i].pattern, name, 0) == 0)
            return problem_set(problem, -EINVAL, "its data would go to %s, %s; " CURE, name,
                               unfit_devices[i].kind);
    }
    snprintf(beneath, sizeof(beneath), "%s/slaves/*", folder);
    if (glob(beneath, GLOB_APPEND, NULL, stack) == GLOB_NOSPACE)
        return safety_cannot_tell(problem, beneath, -ENOMEM);
    return 0;
}

static int safety_check_stack(dev_t number, struct problem *problem)
{
    char link[64];
    glob_t stack;
    int error = 0;

    snprintf(link, sizeof(link), "/sys/dev/block/%u:%u", major(number), minor(number));
    if (glob(link, GLOB_NOCHECK, NULL, &stack) != 0)
        return safety_cannot_tell(problem, link, -ENOMEM);
    for (size_t i = 0; !error && i < stack.gl_pathc; i++)
        error = safety_check_device(stack.gl_pathv[i], &stack, problem);
    globfree(&stack);
    return error;
}

int safety_check(int fd, struct problem *problem)
{
    struct stat file;

    if (fstat(fd, &file) < 0)
        return safety_cannot_tell(problem, "its kind", -errno);
    if (S_ISBLK(file.st_mode))
        return safety_check_stack(file.st_rdev, problem);

    int error = safety_check_file_system(fd, problem);

    return error ? error : safety_check_stack(file.st_dev, problem);
}
