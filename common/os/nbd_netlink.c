#include "common/os/nbd_netlink.h"

#include "common/os/nbd_devices.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/genetlink.h>
#include <linux/nbd-netlink.h>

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

static int find_family(union netlink_buffer *buffer, uint16_t *family)
{
    mnl_attr_put_strz(begin_request(buffer, GENL_ID_CTRL, CTRL_CMD_GETFAMILY),
                      CTRL_ATTR_FAMILY_NAME, NBD_GENL_FAMILY_NAME);
    return call(buffer, on_family, family);
}

int nbd_netlink_probe(void)
{
    union netlink_buffer buffer;
    uint16_t family = 0;

    return find_family(&buffer, &family);
}

int nbd_netlink_connect(const struct nbd_netlink_device *device)
{
    union netlink_buffer buffer;
    uint16_t family = 0;
    int error = find_family(&buffer, &family);

    if (error)
        return error;

    struct nlmsghdr *request = begin_request(&buffer, family, NBD_CMD_CONNECT);

    mnl_attr_put_u32(request, NBD_ATTR_INDEX, device->index);
    mnl_attr_put_u64(request, NBD_ATTR_SIZE_BYTES, device->size_bytes);
    mnl_attr_put_u64(request, NBD_ATTR_BLOCK_SIZE_BYTES, PAGE_BYTES);
    mnl_attr_put_u64(request, NBD_ATTR_SERVER_FLAGS, device->flags);
    mnl_attr_put_strz(request, NBD_ATTR_BACKEND_IDENTIFIER, device->backend);
    /* With no timeout and only one socket, the kernel waits for a slow request. */
    mnl_attr_put_u64(request, NBD_ATTR_TIMEOUT, 0);

    struct nlattr *sockets = mnl_attr_nest_start(request, NBD_ATTR_SOCKETS);
    struct nlattr *item = mnl_attr_nest_start(request, NBD_SOCK_ITEM);

    mnl_attr_put_u32(request, NBD_SOCK_FD, (uint32_t)device->fd);
    mnl_attr_nest_end(request, item);
    mnl_attr_nest_end(request, sockets);
    return call(&buffer, NULL, NULL);
}

int nbd_netlink_disconnect(unsigned index, const char *backend)
{
    union netlink_buffer buffer;
    uint16_t family = 0;

    if (!nbd_devices_has_backend(index, backend))
        return 0;

    int error = find_family(&buffer, &family);

    if (error)
        return error;
    mnl_attr_put_u32(begin_request(&buffer, family, NBD_CMD_DISCONNECT), NBD_ATTR_INDEX, index);
    return call(&buffer, NULL, NULL);
}
