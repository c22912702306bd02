#include "rpclient/takeover/ipc.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

struct ipc_header {
    uint32_t kind, fd_count;
    uint64_t present; /* a bit for each descriptor that is not -1 */
    uint64_t value;
};

union ipc_rights {
    struct cmsghdr header;
    uint8_t bytes[CMSG_SPACE(IPC_FDS_MAX * sizeof(int))];
};

int ipc_open(int ends[2])
{
    int type = SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC;

    return socketpair(AF_UNIX, type, 0, ends) < 0 ? -errno : 0;
}

int ipc_send(int fd, const struct ipc_message *message)
{
    struct ipc_header header = {message->kind, message->fd_count, 0, message->value};
    struct iovec parts[] = {{&header, sizeof(header)}, {message->body, message->body_bytes}};
    union ipc_rights rights = {.bytes = {0}};
    struct msghdr packet = {.msg_iov = parts, .msg_iovlen = ARRAY_LEN(parts)};
    size_t size = 0;

    for (unsigned i = 0; i < message->fd_count; i++) {
        if (message->fds[i] < 0)
            continue;
        header.present |= UINT64_C(1) << i;
        memcpy(rights.bytes + CMSG_LEN(size), &message->fds[i], sizeof(int));
        size += sizeof(int);
    }
    if (size > 0) {
        rights.header.cmsg_len = CMSG_LEN(size);
        rights.header.cmsg_level = SOL_SOCKET;
        rights.header.cmsg_type = SCM_RIGHTS;
        packet.msg_control = &rights;
        packet.msg_controllen = CMSG_SPACE(size);
    }
    return sendmsg(fd, &packet, MSG_NOSIGNAL) < 0 ? -errno : 0;
}

int ipc_say(int fd, enum ipc_kind kind, uint64_t value)
{
    return ipc_send(fd, &(struct ipc_message){.kind = kind, .value = value});
}

static void ipc_take_fds(struct ipc_message *message, uint64_t present,
                         const union ipc_rights *rights)
{
    size_t at = CMSG_LEN(0);

    for (unsigned i = 0; i < IPC_FDS_MAX; i++) {
        message->fds[i] = -1;
        if (present >> i & 1 && at < rights->header.cmsg_len) {
            memcpy(&message->fds[i], rights->bytes + at, sizeof(int));
            at += sizeof(int);
        }
    }
}

int ipc_receive(int fd, struct ipc_message *message)
{
    struct ipc_header header;
    struct iovec parts[] = {{&header, sizeof(header)}, {message->body, message->body_bytes}};
    union ipc_rights rights = {.bytes = {0}};
    struct msghdr packet = {.msg_iov = parts,
                            .msg_iovlen = ARRAY_LEN(parts),
                            .msg_control = &rights,
                            .msg_controllen = sizeof(rights)};
    ssize_t size = recvmsg(fd, &packet, MSG_CMSG_CLOEXEC);

    /* A peer that ends with input unread causes one error, ahead of what it had sent. */
    if (size < 0 && errno == ECONNRESET)
        size = recvmsg(fd, &packet, MSG_CMSG_CLOEXEC);
    if (size < 0)
        return -errno;
    if (size < (ssize_t)sizeof(header))
        return -ECONNRESET;
    if (packet.msg_flags & MSG_CTRUNC)
        return -EMFILE;
    message->kind = header.kind;
    message->value = header.value;
    message->body_bytes = (size_t)size - sizeof(header);
    message->fd_count = (unsigned)min_u64(header.fd_count, IPC_FDS_MAX);
    ipc_take_fds(message, header.present, &rights);
    return 0;
}

void ipc_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}
