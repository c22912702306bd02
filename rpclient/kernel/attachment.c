#include "rpclient/kernel/attachment.h"

#include "common/os/nbd_devices.h"

#include <errno.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    CLIENT_FDS_MAX = 64, /* nbd-client has a handful */
};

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
bool attachment_is_by(unsigned index, const struct nbd_peers *peers)
{
    pid_t pid = nbd_devices_attacher(index);

    if (pid == 0)
        return false;
    for (unsigned i = 0; i < peers->count; i++) {
        if (peers->at[i] == pid)
            return true;
    }
    return pid != getpid() && holds_our_socket(pid);
}

/* A connection that has outlived its maker may be the kernel's. */
bool attachment_may_be_hidden(const struct nbd_peers *peers)
{
    for (unsigned i = 0; i < peers->count; i++) {
        if (peers->at[i] == 0 || (kill(peers->at[i], 0) < 0 && errno == ESRCH))
            return true;
    }
    return false;
}
