/* Deciding when a starting client is ready, and what to say if it never is. */
#pragma once

#include "base/base.h"

struct placement;

/* May move the phase on from CLIENT_STARTING. Returns when to call it again. */
uint64_t start_run(struct placement *placement);
