#include "rpclient/kernel/device.h"

#include "common/os/nbd_devices.h"
#include "common/os/sysfile.h"
#include "proto/wire.h"
#include "rpclient/nbd/protocol.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/capability.h>
#include <linux/genetlink.h>
#include <linux/nbd-netlink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Netlink */

union netlink_buffer {
    struct nlmsghdr header;
    char bytes[8192];
};

static struct nlmsghdr *begin_request(union netlink_buffer *buffer, uint16_t family,
                                      uint8_t command)
{
    *buffer = (union netlink_buffer){.bytes = {0}};

    struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
    struct genlmsghdr *generic = mnl_nlmsg_put_extra_header(request, sizeof(*generic));

    request->nlmsg_type = family;
    request->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK;
    generic->cmd = command;
    generic->version = NBD_GENL_VERSION;
    return request;
}

static int converse(struct mnl_socket *socket, union netlink_buffer *buffer, mnl_cb_t on_reply,
                    void *user)
{
    int status = MNL_CB_OK;

    if (mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) < 0 ||
        mnl_socket_sendto(socket, buffer, buffer->header.nlmsg_len) < 0)
        return -errno;
    while (status == MNL_CB_OK) {
        ssize_t size = mnl_socket_recvfrom(socket, buffer, sizeof(*buffer));

        if (size < 0)
            return -errno;
        status = mnl_cb_run(buffer, (size_t)size, 0, 0, on_reply, user);
    }
    return status == MNL_CB_ERROR ? -errno : 0;
}

/* Sends the request in `buffer`, and waits for the kernel's verdict. */
static int call(union netlink_buffer *buffer, mnl_cb_t on_reply, void *user)
{
    struct mnl_socket *socket = mnl_socket_open2(NETLINK_GENERIC, SOCK_CLOEXEC);

    if (!socket)
        return -errno;

    int error = converse(socket, buffer, on_reply, user);

    mnl_socket_close(socket);
    return error;
}

static int on_family_attribute(const struct nlattr *attribute, void *family)
{
    if (mnl_attr_get_type(attribute) == CTRL_ATTR_FAMILY_ID)
        *(uint16_t *)family = mnl_attr_get_u16(attribute);
    return MNL_CB_OK;
}

static int on_family(const struct nlmsghdr *reply, void *family)
{
    return mnl_attr_parse(reply, sizeof(struct genlmsghdr), on_family_attribute, family);
}

/* Checks */

static int find_driver(struct device *device, struct problem *problem)
{
    union netlink_buffer buffer;
    struct nlmsghdr *request = begin_request(&buffer, GENL_ID_CTRL, CTRL_CMD_GETFAMILY);

    mnl_attr_put_strz(request, CTRL_ATTR_FAMILY_NAME, NBD_GENL_FAMILY_NAME);

    int error = call(&buffer, on_family, &device->family);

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

int device_find(struct device *device, const char *path, struct problem *problem)
{
    int error;

    *device = (struct device){.path = path};
    snprintf(device->backend, sizeof(device->backend), NBD_DEVICES_BACKEND "%d", getpid());
    error = find_index(device, problem);
    if (error && error != -ENOENT)
        return error;
    if (find_driver(device, problem) < 0) /* the better explanation of a missing file */
        return -ENODEV;
    if (error)
        return error;
    if (nbd_devices_attacher(device->index) != 0)
        return report_busy(device, problem);
    if (!may_administer())
        return problem_set(problem, -EPERM, "attaching %s needs CAP_SYS_ADMIN; run as root", path);
    return 0;
}

/* Attachment */

int device_attach(const struct device *device, int fd, uint64_t size_bytes, struct problem *problem)
{
    union netlink_buffer buffer;
    struct nlmsghdr *request = begin_request(&buffer, device->family, NBD_CMD_CONNECT);

    mnl_attr_put_u32(request, NBD_ATTR_INDEX, device->index);
    mnl_attr_put_u64(request, NBD_ATTR_SIZE_BYTES, size_bytes);
    mnl_attr_put_u64(request, NBD_ATTR_BLOCK_SIZE_BYTES, PAGE_BYTES);
    mnl_attr_put_u64(request, NBD_ATTR_SERVER_FLAGS, NBD_EXPORT_FLAGS);
    mnl_attr_put_strz(request, NBD_ATTR_BACKEND_IDENTIFIER, device->backend);
    /* With no timeout and only one socket, the kernel waits for a slow request. */
    mnl_attr_put_u64(request, NBD_ATTR_TIMEOUT, 0);

    struct nlattr *sockets = mnl_attr_nest_start(request, NBD_ATTR_SOCKETS);
    struct nlattr *item = mnl_attr_nest_start(request, NBD_SOCK_ITEM);

    mnl_attr_put_u32(request, NBD_SOCK_FD, (uint32_t)fd);
    mnl_attr_nest_end(request, item);
    mnl_attr_nest_end(request, sockets);

    int error = call(&buffer, NULL, NULL);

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
    union netlink_buffer buffer;
    struct sysfile_line backend;

    if (sysfile_read(&backend, "/sys/block/nbd%u/backend", device->index) < 0 ||
        strcmp(backend.text, device->backend) != 0)
        return 0;
    mnl_attr_put_u32(begin_request(&buffer, device->family, NBD_CMD_DISCONNECT), NBD_ATTR_INDEX,
                     device->index);

    int error = call(&buffer, NULL, NULL);

    if (error)
        return problem_set(problem, error, "cannot detach %s: %s; run 'nbd-client -d %s'",
                           device->path, strerror(-error), device->path);
    return 0;
}
