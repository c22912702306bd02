/* The memory that a client's processes share. Each part is a memfd, mapped at any address. */
#pragma once

#include "common/os/problem.h"
#include "common/os/watchdog.h"
#include "rpclient/disk/file.h"

enum {
    TAKEOVERS_KEPT = 8,
    SHARED_SET = 0x5e7f1a65, /* a flag counts only with this value, which damage will not give */
};

enum shared_part {
    SHARED_HEAD,
    SHARED_CORE,
    SHARED_LEDGER,
    SHARED_CACHE,
    SHARED_PARTS,
};

struct takeover_record {
    uint64_t at_ns;
    int32_t from_pid;
    int32_t signal; /* that ended it, with SIGKILL for any that it cannot catch; 0 for an upgrade */
};

/* What the processes tell each other. HANDOVER_VERSION covers its layout. */
struct shared_head {
    struct watchdog_view view;
    struct file_fence fence;
    _Atomic uint32_t stop_wanted; /* any process sets this, and the one that serves obeys */

    /* The rest belongs to the holder of `view.serving`. */
    uint32_t exposed;     /* the device may have been used, and the client has not ended */
    uint32_t handed_over; /* it has let go of the lock for an upgrade */
    uint32_t faulted;     /* it has died of a fault of its own, not at another's hand */
    uint32_t ended_well;
    int32_t pid, signal;
    int32_t old_watchdog;       /* a child of the process that is executing a new program, or 0 */
    uint64_t shrunk_from_bytes; /* the cache's size before an unfinished upgrade, or 0 */
    uint64_t crashes, upgrades;
    struct takeover_record takeovers[TAKEOVERS_KEPT]; /* a ring */
    uint64_t oom_kills;
};

struct shared {
    size_t bytes[SHARED_PARTS]; /* the caller's to set; 0 for a part that is not needed */
    void *at[SHARED_PARTS];
    int fds[SHARED_PARTS];
    struct shared_head *head;
    int error; /* why it cannot be passed on, in which case it is this process's alone */
};

/* Both return 0, or -errno with a problem. The memory lasts until the process ends. */
int shared_create(struct shared *shared, struct problem *problem);
int shared_map(struct shared *shared, const int fds[SHARED_PARTS], struct problem *problem);

/* This process has the serving lock. From now on it leaves word of a signal that ends it. */
void shared_begin_serving(struct shared *shared);
/* Lets go of the lock for an upgrade. */
void shared_hand_over(struct shared *shared);
