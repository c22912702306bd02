/*
 * Takes each stretch a step towards what it should have (replicas.h). It leases more when there are
 * too few replicas, fills them, and lets any other holder go once every replica has all its pages.
 * That one rule covers a revocation, a lender that dies or comes back, and a return from the disk.
 * A copy is never given up just because its lender is silent.
 *
 * A step depends only on its own stretch, its lenders and the totals. A run takes one for every
 * stretch, although stretch_next_changed() names those that have had events of their own.
 */
#pragma once

struct placement;

void planner_run(struct placement *placement);
