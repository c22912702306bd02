/*
 * What a stretch should have, and how far it is from that. Nothing here changes a stretch.
 *
 * A stretch's replicas are where its pages belong from now on: the fullest of its lenders that are
 * live and not under notice, in different domains, and the disk if it is needed and works.
 */
#pragma once

#include "rpclient/core/placement/plan.h"

struct replicas {
    holder_set set;
    bool has_lenders;        /* as many as it should */
    unsigned leases_lacking; /* beyond those asked for */
};

struct replicas replicas_of(const struct placement *placement, const struct plan *plan);
/* The copies that have every page and are in reach. Those in one domain count as one. */
unsigned replicas_whole_copies(const struct placement *placement, const struct plan *plan);
