/* Asks this host's rpswap clients how they are. It blocks. */
#pragma once

#include <stdbool.h>

/*
 * Whether each is healthy and has ample room: the one at `control_path`, or if that is NULL, those
 * that rpctl would find. A host that has none swaps to something else, which counts as well.
 */
bool clients_are_well(const char *control_path);
