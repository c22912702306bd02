/*
 * An LD_PRELOAD library that fails UDP GSO sends with EIO, as Linux 6.1 does on a link without
 * checksum offload. Later kernels segment in software instead, which would hide the fallback.
 */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool refuse(struct msghdr message)
{
    for (struct cmsghdr *at = CMSG_FIRSTHDR(&message); at; at = CMSG_NXTHDR(&message, at)) {
        if (at->cmsg_level == SOL_UDP && at->cmsg_type == UDP_SEGMENT) {
            fputs("preload: refused a GSO send\n", stderr);
            errno = EIO;
            return true;
        }
    }
    return false;
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    return refuse(*message) ? -1 : syscall(SYS_sendmsg, fd, message, flags);
}

int sendmmsg(int fd, struct mmsghdr *vmessages, unsigned vlen, int flags)
{
    unsigned plain = 0;
    while (plain < vlen && !refuse(vmessages[plain].msg_hdr))
        plain++;
    return plain == 0 && vlen > 0 ? -1 : (int)syscall(SYS_sendmmsg, fd, vmessages, plain, flags);
}
