/*
 * Sending a lease's pages straight to another lender, at its client's request. One pass is enough:
 * the client writes to both lenders meanwhile, and the other keeps whichever version is newer.
 */
#pragma once

#include "proto/control.h"
#include "rpsrvd/core/serving/region.h"

/* Replaces any earlier forward of the lease. */
void forward_start(struct region *region, const struct message *order);
void forward_cancel(struct region *region);
uint64_t forward_run(struct serving *serving);
