/* The real drive: a few threads do blocking I/O on a file or device, and report to the loop. */
#pragma once

#include "common/os/problem.h"
#include "rpclient/disk/drive.h"
#include "rpclient/disk/volume.h"

struct event_base;
struct file;

/*
 * Starts the threads, which for `swap` get the protections of protect_thread(). protect_process()
 * locks their stacks, whether it comes before or after. Returns 0, or -errno with a problem.
 */
int file_new(struct event_base *base, const struct volume *volume, bool swap, struct file **file,
             struct problem *problem);

struct drive *file_drive(struct file *file);

/*
 * Completes nothing more, and waits for nothing, as the disk may be dead. Returns false if I/O is
 * still in flight: its buffers and the volume must then be left to the process's exit. Takes NULL.
 */
bool file_free(struct file *file);
