/* What each client believes of its lenders and stretches, for the reader of a failure. */
#pragma once

#include "tests/sim/sim.h"

void describe_clients(const struct sim *sim);
