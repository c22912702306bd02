/* Makes a successor see the handover of a program whose shared state has another layout. */
#include "rpclient/takeover/handover.h"

#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    ssize_t size = syscall(SYS_recvmsg, fd, message, flags);

    if (size > 0 && message->msg_iovlen == 2 &&
        message->msg_iov[1].iov_len == sizeof(struct handover))
        ((struct handover *)message->msg_iov[1].iov_base)->versions.core++;
    return size;
}
