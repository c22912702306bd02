/* A batch that sends nothing, and keeps what it last transmitted for a test to look at. */
#pragma once

#include "proto/link.h"

struct capture {
    uint8_t bytes[RPP_BATCH_BYTES];
    size_t size;
};

extern struct capture captured;
extern struct batch capture_batch;
/* The same in both directions, so that a link accepts its own datagrams. */
extern const struct session_keys capture_keys;
