/*
 * Takes the file or device that --disk names, in two steps, so that a start that fails for any
 * reason destroys nothing. Each call returns 0, or a negative errno with a problem.
 */
#pragma once

#include "common/os/problem.h"

struct volume_config {
    const char *path;        /* must outlive the volume */
    const char *device_path; /* the client's own NBD device, or NULL */
    bool swap;               /* the kernel may swap to the client */
    uint32_t pages;
};

struct volume {
    const char *path;
    int fd; /* exclusive, and in direct mode */
    size_t block_bytes;

    bool is_device, created, grown, claimed;
    uint64_t found_bytes;
};

/* Checks it, and creates or grows a file, but overwrites nothing. On failure it is closed. */
int volume_open(struct volume *volume, const struct volume_config *config, struct problem *problem);

/* Makes it ours, which destroys a swap signature. It blocks, and must precede any other write. */
int volume_claim(struct volume *volume, struct problem *problem);

/* Unless it was claimed, a file that was created is removed, and one that was grown is cut back. */
void volume_close(struct volume *volume);
