/* The cast of a scenario about copies: a cluster whose client is in some mode, and is watched. */
#pragma once

#include "tests/sim/cluster.h"

enum disk_choice {
    DISKLESS,
    WITH_DISK,
};

/* As cluster_add(). */
struct cluster mirror_add(struct sim *sim, unsigned lender_count, enum client_mode mode,
                          enum disk_choice disk);

/* The seed picks the mode: `remote-mirror` without a disk, or `local-mirror`. */
struct cluster mirror_add_either(struct sim *sim, unsigned lender_count);

/* Starts the cluster, has truth.c watch the client, fills the device, and lets it all settle. */
void mirror_start(struct cluster *cluster);

/* The lender that has leased the most. */
struct node *mirror_busiest(const struct cluster *cluster);

void mirror_await_health(const struct cluster *cluster, enum client_health health,
                         uint64_t limit_ns);
