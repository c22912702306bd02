#include "rpclient/kernel/device.h"

#include "common/os/log.h"
#include "common/os/nbd_devices.h"
#include "common/os/nbd_netlink.h"
#include "common/os/sysfile.h"
#include "rpclient/nbd/protocol.h"

#include <errno.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Checks */

static int find_driver(const struct device *device, struct problem *problem)
{
    int error = nbd_netlink_probe();

    if (error == -ENOENT && access("/sys/module/nbd", F_OK) == 0)
        return problem_set(problem, error,
                           "cannot attach %s from inside a network namespace; run rpclient in the "
                           "host's",
                           device->path);
    if (error == -ENOENT)
        return problem_set(problem, error,
                           "cannot attach %s: the kernel's nbd module is not loaded; run "
                           "'modprobe nbd'",
                           device->path);
    if (error)
        return problem_set(problem, error, "cannot attach %s: netlink failed: %s", device->path,
                           strerror(-error));
    return 0;
}

static bool is_partition(dev_t number)
{
    struct sysfile_line line;

    return sysfile_read(&line, "/sys/dev/block/%u:%u/partition", major(number), minor(number)) == 0;
}

static int find_index(struct device *device, struct problem *problem)
{
    struct stat file;

    if (stat(device->path, &file) < 0) {
        int error = -errno;

        return problem_set(
            problem, error,
            "cannot attach %s: %s; name one of /dev/nbd*, which 'modprobe nbd' makes", device->path,
            strerror(-error));
    }

    int index = S_ISBLK(file.st_mode) ? nbd_devices_index_of(file.st_rdev) : -ENODEV;

    if (index < 0 || is_partition(file.st_rdev))
        return problem_set(problem, -ENODEV, "%s is not an NBD device; name one such as /dev/nbd0",
                           device->path);
    device->index = (unsigned)index;
    return 0;
}

static int report_busy(const struct device *device, struct problem *problem)
{
    const char *owner = "another server";

    if (nbd_devices_is_rpclients(device->index))
        owner = "another rpclient, running or killed";
    return problem_set(problem, -EBUSY,
                       "%s is busy: it is attached to %s; choose another --device, or turn its "
                       "swap off and run 'nbd-client -d %s'",
                       device->path, owner, device->path);
}

static bool may_administer(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective & CAP_TO_MASK(CAP_SYS_ADMIN));
}

static int take_name(struct device *device, struct problem *problem)
{
    unsigned long long secret = 0;

    device->sign_fd = getrandom(&secret, sizeof(secret), 0) < 0 ? -errno : 0;
    snprintf(device->backend, sizeof(device->backend), NBD_DEVICES_BACKEND "%d.%016llx", getpid(),
             secret);
    if (device->sign_fd == 0)
        device->sign_fd = nbd_devices_sign(device->backend);
    if (device->sign_fd >= 0)
        return 0;
    return problem_set(problem, device->sign_fd, "cannot make a socket for %s: %s", device->path,
                       strerror(-device->sign_fd));
}

/* Its watchdog would have done this, unless that was killed too. */
static void disconnect_if_deserted(const struct device *device)
{
    struct sysfile_line backend;

    if (sysfile_read(&backend, "/sys/block/nbd%u/backend", device->index) == 0 &&
        nbd_devices_is_deserted(backend.text) &&
        nbd_netlink_disconnect(device->index, backend.text) == 0)
        log_warning("disconnected %s from an rpclient that was killed", device->path);
}

int device_find(struct device *device, const char *path, struct problem *problem)
{
    int error;

    *device = (struct device){.path = path, .sign_fd = -1};
    error = find_index(device, problem);
    if (error && error != -ENOENT)
        return error;
    if (find_driver(device, problem) < 0) /* the better explanation of a missing file */
        return -ENODEV;
    if (error)
        return error;
    disconnect_if_deserted(device);
    if (nbd_devices_attacher(device->index) != 0)
        return report_busy(device, problem);
    if (!may_administer())
        return problem_set(problem, -EPERM, "attaching %s needs CAP_SYS_ADMIN; run as root", path);
    return take_name(device, problem);
}

/* Attachment */

int device_attach(const struct device *device, int fd, uint64_t size_bytes, struct problem *problem)
{
    int error = nbd_netlink_connect(&(struct nbd_netlink_device){
        device->index, fd, size_bytes, NBD_EXPORT_FLAGS, device->backend});

    if (error == -EBUSY)
        return problem_set(problem, error,
                           "%s is busy: it is attached, or still open from an earlier attachment; "
                           "turn its swap off and close it, or choose another --device",
                           device->path);
    if (error)
        return problem_set(problem, error, "cannot attach %s: %s; see the kernel's log",
                           device->path, strerror(-error));
    return 0;
}

int device_detach(const struct device *device, struct problem *problem)
{
    int error = nbd_netlink_disconnect(device->index, device->backend);

    if (error)
        return problem_set(problem, error, "cannot detach %s: %s; run 'nbd-client -d %s'",
                           device->path, strerror(-error), device->path);
    return 0;
}
