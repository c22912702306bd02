/* What a file or device holds, and so whether it is ours to overwrite. */
#pragma once

#include "common/os/problem.h"

enum contents {
    CONTENTS_ZEROS, /* or nothing at all */
    CONTENTS_SWAP,
    CONTENTS_OURS,
};

/*
 * Returns one of the above, or a negative errno with a problem that lacks only the path.
 * `fd` is not yet in direct mode.
 */
int contents_identify(int fd, bool is_device, uint64_t size_bytes, struct problem *problem);

/* Writes our header over any signature, and waits for the drive. Returns 0 or -errno. */
int contents_mark_ours(int fd);
