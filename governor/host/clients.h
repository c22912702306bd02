/* Asks this host's rpswap clients how they are. It blocks. */
#pragma once

#include "common/os/problem.h"

#include <stdbool.h>

/*
 * Whether each is healthy and has ample room: the one at `control_path`, or if that is NULL, those
 * that rpctl would find. A host that has none swaps to something else, which counts as well.
 * Sets `problem` only if the one at `control_path` cannot be asked.
 */
bool clients_are_well(const char *control_path, struct problem *problem);
