/*
 * Checks progress: once a client and a holder that can serve its request have both been free of
 * faults for PATIENCE_WITH_A_GOOD_COPY, the request has ended. Loss and delay are no excuse.
 */
#pragma once

#include "tests/sim/sim.h"

/* As docs/failures.md states it, for the default `dead-after`. */
#define PATIENCE_WITH_A_GOOD_COPY (15 * SECOND)

/* The simulator calls this several times a second. It checks clients that have been `hurried`. */
void patience_check(struct sim *sim);
