#include "rpclient/kernel/swapoff.h"

#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/spawn.h"
#include "rpclient/kernel/attachment.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/swap.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHILD_NAME "rpclient-swapoff"

enum {
    OTHER_SWAPOFF_WAITS = 60,
    OTHER_SWAPOFF_WAIT_US = 1000000,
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
    pid_t child = spawn_program(&(struct spawn){
        .path = "/proc/self/exe", .argv = arguments, .kept_fd = -1, .errors_fd = -1});
    int status;

    if (child < 0)
        return child;
    if (waitpid(child, &status, 0) < 0)
        return -errno;
    return WIFEXITED(status) ? -WEXITSTATUS(status) : -ENOMEM;
}

static int turn_off_areas(unsigned index, struct problem *problem)
{
    struct swap_area area;
    int found, waits = 0;

    while ((found = nbd_devices_find_swap((int)index, &area)) > 0) {
        int error = swapoff_in_child(area.path);

        /* The child of a predecessor may be at it already, and the area is listed until it is done.
         */
        if (error == -EINVAL && ++waits <= OTHER_SWAPOFF_WAITS) {
            usleep(OTHER_SWAPOFF_WAIT_US);
            continue;
        }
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
    struct spawn settle = {arguments[0], true, arguments, .kept_fd = -1, .errors_fd = -1};
    pid_t child = access("/run/udev/control", F_OK) == 0 ? spawn_program(&settle) : -ENOENT;

    if (child > 0)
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

/* Returns how many devices are ours, or -errno. */
static int release_attached(const struct nbd_peers *peers, struct problem *problem)
{
    DIR *folder = opendir(NBD_DEVICES_FOLDER);
    int count = 0;

    for (int index; count >= 0 && (index = nbd_devices_next(folder)) >= 0;) {
        if (!attachment_is_by((unsigned)index, peers))
            continue;

        int fd = swapoff_device((unsigned)index, problem);

        if (fd >= 0)
            close(fd);
        count = fd < 0 ? fd : count + 1;
    }
    if (folder)
        closedir(folder);
    return count;
}

int swapoff_peers(const struct nbd_peers *peers, struct problem *problem)
{
    struct swap_area area;
    int count = release_attached(peers, problem);

    if (count == 0 && attachment_may_be_hidden(peers) &&
        nbd_devices_find_swap(NBD_DEVICES_ANY, &area) > 0)
        return problem_set(problem, -EBUSY,
                           "cannot tell whether the swap on %s is ours; turn it off, or "
                           "disconnect our NBD clients",
                           area.path);
    return count < 0 ? count : 0;
}
