#include "rpclient/swapoff.h"

#include "common/log.h"
#include "common/sysfile.h"
#include "rpclient/device.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <mntent.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHILD_NAME "rpclient-swapoff"

enum {
    ANY_DEVICE = -1,
    CLIENT_FDS_MAX = 64, /* nbd-client has a handful */
};

void swapoff_if_asked(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[0], CHILD_NAME) == 0)
        _exit(swapoff(argv[1]) == 0 ? 0 : errno);
}

/* The child inherits this thread's blocked signals, so a second Ctrl-C does not interrupt it. */
static int swapoff_in_child(char *path)
{
    char *arguments[] = {CHILD_NAME, path, NULL};
    pid_t child;
    int status;
    /* Unlike fork(), this leaves the serving thread no pages to copy on write. */
    int error = posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ);

    if (error)
        return -error;
    if (waitpid(child, &status, 0) < 0)
        return -errno;
    return WIFEXITED(status) ? -WEXITSTATUS(status) : -ENOMEM;
}

struct swap_area {
    char path[PATH_MAX];
};

static bool lies_on(const char *path, int index)
{
    struct stat file;

    if (stat(path, &file) < 0)
        return false;

    int found = device_index_of(S_ISBLK(file.st_mode) ? file.st_rdev : file.st_dev);

    return found >= 0 && (index == ANY_DEVICE || found == index);
}

/* Looks for swap on the device, a partition of it, or a file in either. Returns 1, 0 or -errno. */
static int find_area(int index, struct swap_area *area)
{
    /* The first column is escaped as in a mount table. */
    FILE *swaps = setmntent("/proc/swaps", "re");
    struct mntent entry;
    char line[PATH_MAX];
    bool found = false;

    if (!swaps)
        return errno == ENOENT ? 0 : -errno;
    while (!found && getmntent_r(swaps, &entry, line, sizeof(line)))
        found = entry.mnt_fsname[0] == '/' && lies_on(entry.mnt_fsname, index);
    if (found)
        snprintf(area->path, sizeof(area->path), "%s", entry.mnt_fsname);
    endmntent(swaps);
    return found;
}

static int turn_off_areas(unsigned index, struct problem *problem)
{
    struct swap_area area;
    int found;

    while ((found = find_area((int)index, &area)) > 0) {
        int error = swapoff_in_child(area.path);

        if (error == -ENOMEM)
            return problem_set(problem, error,
                               "cannot turn swap off on %s: its pages do not fit in memory; stop "
                               "some programs or add other swap",
                               area.path);
        if (error)
            return problem_set(problem, error, "cannot turn swap off on %s: %s", area.path,
                               strerror(-error));
        log_info("turned swap off on %s", area.path);
    }
    return found ? problem_set(problem, found, "cannot read /proc/swaps: %s", strerror(-found)) : 0;
}

/* A plain open cannot be waited out, since its holder may never close it. */
static void warn_of_openers(const char *path)
{
    glob_t links;

    if (glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links) != 0)
        return;
    for (size_t i = 0; i < links.gl_pathc; i++) {
        long pid = strtol(links.gl_pathv[i] + strlen("/proc/"), NULL, 10);
        char target[32] = {0};

        if (pid != getpid() && readlink(links.gl_pathv[i], target, sizeof(target) - 1) > 0 &&
            strcmp(target, path) == 0) {
            log_warning("process %ld still has %s open; its I/O will fail", pid, path);
            break;
        }
    }
    globfree(&links);
}

/*
 * swapoff makes udev probe the device, and detaching under the probe logs I/O errors that look
 * like lost pages. Locking udev out would not do: its mere open of the device reads from it.
 */
static void wait_for_udev(void)
{
    char *arguments[] = {"udevadm", "settle", "--timeout=5", NULL};
    pid_t child;

    if (access("/run/udev/control", F_OK) == 0 &&
        posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ) == 0)
        waitpid(child, NULL, 0);
}

int swapoff_device(unsigned index, struct problem *problem)
{
    char path[32];
    int error = turn_off_areas(index, problem);

    if (error)
        return error;
    snprintf(path, sizeof(path), "/dev/nbd%u", index);

    /* This is also the proof: it fails while the device is swap, by any name or route. */
    int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);

    if (fd >= 0) {
        wait_for_udev();
        warn_of_openers(path);
        return fd;
    }
    error = -errno;
    if (error == -EBUSY)
        return problem_set(problem, error,
                           "%s is still mounted or held by another device or program; release it",
                           path);
    return problem_set(problem, error, "cannot tell whether %s is in use: %s", path,
                       strerror(-error));
}

/* Whether process `pid` holds a socket that is connected to us. */
static bool holds_our_socket(pid_t pid)
{
    int process = pidfd_open(pid, 0);
    bool found = false;

    if (process < 0)
        return false;
    for (int number = 0; number < CLIENT_FDS_MAX && !found; number++) {
        int fd = pidfd_getfd(process, number, 0);
        struct ucred peer;
        socklen_t size = sizeof(peer);

        if (fd < 0)
            continue;
        found = getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.pid == getpid();
        close(fd);
    }
    close(process);
    return found;
}

/*
 * The kernel remembers which process attached a device. Over netlink, that is the one that
 * connected to us. With the older ioctls, it is a child of that one, and it keeps the socket.
 */
static bool attached_by(unsigned index, const struct nbd_peers *peers)
{
    struct sysfile_line line;

    if (sysfile_read(&line, "/sys/block/nbd%u/pid", index) < 0)
        return false;

    pid_t pid = (pid_t)strtol(line.text, NULL, 10);

    for (unsigned i = 0; i < peers->count; i++) {
        if (peers->at[i] == pid)
            return true;
    }
    return pid != getpid() && holds_our_socket(pid);
}

/* Returns how many devices are ours, or -errno. */
static int release_attached(const struct nbd_peers *peers, struct problem *problem)
{
    glob_t devices;
    int count = 0;

    if (glob("/sys/block/nbd*", 0, NULL, &devices) != 0)
        return 0;
    for (size_t i = 0; i < devices.gl_pathc && count >= 0; i++) {
        unsigned index =
            (unsigned)strtoul(devices.gl_pathv[i] + strlen("/sys/block/nbd"), NULL, 10);

        if (!attached_by(index, peers))
            continue;

        int fd = swapoff_device(index, problem);

        if (fd >= 0)
            close(fd);
        count = fd < 0 ? fd : count + 1;
    }
    globfree(&devices);
    return count;
}

/* A connection that has outlived its maker may be the kernel's. */
static bool has_orphan(const struct nbd_peers *peers)
{
    for (unsigned i = 0; i < peers->count; i++) {
        if (peers->at[i] == 0 || (kill(peers->at[i], 0) < 0 && errno == ESRCH))
            return true;
    }
    return false;
}

int swapoff_peers(const struct nbd_peers *peers, struct problem *problem)
{
    struct swap_area area;
    int count = release_attached(peers, problem);

    /* In a PID namespace, the kernel's process ids are not ours. */
    if (count == 0 && has_orphan(peers) && find_area(ANY_DEVICE, &area) > 0)
        return problem_set(problem, -EBUSY,
                           "cannot tell whether the swap on %s is ours; turn it off, or "
                           "disconnect our NBD clients",
                           area.path);
    return count < 0 ? count : 0;
}
