/*
 * The cores keep sums and sets up to date piece by piece, and look only at what has changed. These
 * checks work all of that out afresh, as a walk over every stretch or lease would.
 */
#pragma once

#include "tests/sim/sim.h"

/* After each run of a node. */
void books_check(const struct node *node);

/* Has the node's control work spread over as many runs as that of a very large device is. */
void books_ration(const struct node *node);
