/* The real drive: a few threads do blocking I/O on a file or device, and report to the loop. */
#pragma once

#include "common/os/problem.h"
#include "common/os/robust_lock.h"
#include "rpclient/disk/drive.h"
#include "rpclient/disk/volume.h"

#include <stdatomic.h>

enum {
    FILE_LANE_THREADS = 4,
};

struct event_base;
struct file;

/*
 * In memory that successive processes share. A write that a predecessor began may land long after
 * its death, and must not land on top of a newer one.
 */
struct file_fence {
    _Atomic uint64_t turn;                         /* which process may write */
    struct robust_lock writers[FILE_LANE_THREADS]; /* each is held during a write */
};

void file_fence_init(struct file_fence *fence);

/*
 * Starts the threads, which for `swap` get the protections of protect_thread(). protect_process()
 * locks their stacks, whether it comes before or after. Returns 0, or -errno with a problem.
 */
int file_new(struct event_base *base, const struct volume *volume, bool swap, struct file **file,
             struct problem *problem);

/* Before any I/O. No predecessor begins another write, and ours wait for those that it has begun.
 */
void file_take_turn(struct file *file, struct file_fence *fence);

struct drive *file_drive(struct file *file);

/*
 * Completes nothing more, and waits for nothing, as the disk may be dead. Returns false if I/O is
 * still in flight: its buffers and the volume must then be left to the process's exit. Takes NULL.
 */
bool file_free(struct file *file);
