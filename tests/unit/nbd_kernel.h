/*
 * Plays the kernel on one socket: random requests for whole pages, 128 outstanding at most and none
 * of them overlapping. It fails the test at any reply that is malformed, not due, or wrong.
 */
#pragma once

#include "tests/unit/nbd_rig.h"

enum {
    KERNEL_PAGES = 2048,
    KERNEL_TAGS = 128,
    KERNEL_BYTES = KERNEL_PAGES * PAGE_BYTES,
};

struct kernel_request {
    struct nbd_command command; /* its cookie is 0 while the tag is free */
    bool may_fail;
    bool saw_fault;
};

struct kernel {
    int fd;
    struct rng rng;
    unsigned depth, outstanding; /* it issues requests while there are fewer than `depth` */
    uint64_t issued, failed, moved_bytes;
    struct kernel_request requests[KERNEL_TAGS];
    struct kernel_request *sending, *reading;
    size_t sent_bytes, received_bytes;
    uint8_t request_header[NBD_REQUEST_BYTES], reply_header[NBD_REPLY_BYTES];
    bool busy[KERNEL_PAGES];
    bool unknown[KERNEL_PAGES]; /* after a write that failed */
    uint8_t model[KERNEL_BYTES];
};

/* `fd` must not block. */
void kernel_init(struct kernel *kernel, int fd, uint64_t seed);

/* Sends and receives a little. Returns whether any bytes moved. */
bool kernel_step(struct kernel *kernel);

/* Issues a read of the whole device. Nothing may be outstanding. */
void kernel_read_everything(struct kernel *kernel);

/* Notes a takeover. Returns whether it can count as a fault, without being any request's second. */
bool kernel_note_takeover(struct kernel *kernel);
