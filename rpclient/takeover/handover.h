/*
 * What a serving process gives to one that may succeed it. A later release reads this, so any
 * change to it, to `struct options_fixed`, to `struct shared_head` or to the messages needs a new
 * HANDOVER_VERSION.
 */
#pragma once

#include "rpclient/options.h"
#include "rpclient/takeover/ipc.h"
#include "rpclient/takeover/shared.h"

#define HANDOVER_OPTION "--successor="

enum {
    HANDOVER_VERSION = 1,
    PROCESS_NAME_BYTES = 16,
};

/*
 * An upgrade goes from the serving process to a stand-in, and back once the first has executed the
 * new program. Whoever started the client thus keeps its process.
 */
enum successor_role {
    ROLE_STANDBY,
    ROLE_STAND_IN,
    ROLE_RETURNING,
};

/* The parts of the shared memory come first. */
enum handover_fd {
    FD_LOG = SHARED_PARTS, /* standard error, for once it has started */
    FD_DISK,
    FD_ADMIN,
    FD_NBD,    /* the kernel's connection, or the listener of a --socket */
    FD_SIGN,   /* of the device */
    FD_CALLER, /* who asked for the upgrade */
    FD_RETURN, /* the stand-in's link to the returning process */
    HANDOVER_FDS,
};

struct handover_versions {
    uint32_t handover, core, ledger;
};

struct handover {
    struct handover_versions versions;
    uint32_t role;
    int32_t pid; /* the sender's */
    uint32_t device_index;
    uint64_t disk_block_bytes;
    char backend[DEVICE_BACKEND_BYTES];
    char process_name[PROCESS_NAME_BYTES];
    char program[PATH_MAX]; /* the path by which the client was started */
    struct unix_listener admin, nbd;
    struct options_fixed fixed;

    /* For an upgrade. */
    struct options_tuning configured; /* the earlier program's settings */
    uint64_t cache_bytes;             /* the cache's size before it was shrunk */
    uint32_t is_reload;
    uint32_t key_sets; /* from client_key_sets(), for the keys in `fixed` */
    struct options_overruled overruled;

    int fds[HANDOVER_FDS];
};

/* Fills in what concerns the program and its process, and sets every descriptor to -1. */
void handover_init(struct handover *handover);

struct frontend_ends handover_ends(const struct handover *handover);

/* `copy` is NULL for a successor that reads the settings itself. Returns 0 or -errno. */
int handover_send(int link, const struct handover *handover, const struct options_copy *copy);
/* Returns 0, or -errno with a problem. It sets `copy` unless the role is ROLE_STAND_IN. */
int handover_receive(int link, struct handover *handover, struct options_copy *copy,
                     struct problem *problem);
