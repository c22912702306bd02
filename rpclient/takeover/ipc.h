/*
 * Messages between a serving process and one that may succeed it, over a SOCK_SEQPACKET pair. The
 * two may be of different releases, so kinds keep their numbers. No call here waits.
 */
#pragma once

#include "base/base.h"

enum {
    IPC_FDS_MAX = 32,
};

enum ipc_kind {
    /* To the successor. */
    IPC_HANDOVER = 1, /* a `struct handover`, and its descriptors */
    IPC_SETTINGS = 2, /* a `struct options_copy`, if both run the same program */
    IPC_FOLLOW = 3,   /* lock `value` bytes of the cache -> FOLLOWING */
    IPC_STAND_BY = 4, /* take over when the serving lock comes free */
    IPC_SOCKETS = 5,  /* the NBD connections of a --socket, each between two requests */

    /* From it. */
    IPC_FOLLOWING = 16,
    IPC_PROGRAM = 17, /* a stand-in's executable */
    IPC_TAKEN = 18,   /* it has the serving lock, and has yet to change anything */
    IPC_FAILED = 19,  /* it is exiting of its own accord */
};

struct ipc_message {
    enum ipc_kind kind;
    uint64_t value;
    void *body;
    size_t body_bytes;    /* for ipc_receive(), at first the room that there is */
    int fds[IPC_FDS_MAX]; /* any may be -1 */
    unsigned fd_count;
};

/* These return 0 or -errno. The descriptors stay the sender's, and the receiver gets its own. */
int ipc_open(int ends[2]);
int ipc_send(int fd, const struct ipc_message *message);
int ipc_say(int fd, enum ipc_kind kind, uint64_t value);
/* -EAGAIN if nothing has come, and -ECONNRESET if nothing will. A long body is cut short. */
int ipc_receive(int fd, struct ipc_message *message);

/* Closes `*fd` unless it is negative, and makes it so. */
void ipc_close(int *fd);
