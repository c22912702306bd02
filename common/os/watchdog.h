/*
 * What rpclient and its watchdog agree on. When nothing is left to serve a device, the kernel fails
 * its new requests, but those in flight wait for ever unless the device is disconnected. The
 * watchdog does that. It is rpctl under another name, so that whatever kills every rpclient spares
 * it:
 *
 *     rpswap-watchdog INDEX BACKEND FD
 *
 * FD is memory that begins with a `struct watchdog_view`.
 */
#pragma once

#include "common/os/robust_lock.h"

#include <stdatomic.h>

#define WATCHDOG_NAME "rpswap-watchdog"

struct watchdog_view {
    struct robust_lock serving; /* the thread that holds it serves the device */
    _Atomic int32_t watchdog;   /* the process id of the newest; any other leaves */
};
