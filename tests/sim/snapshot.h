/*
 * Snapshots of a client's machine: its memory, its clock and what its programs believe. The lenders
 * and the drive are outside the snapshot. Restoring on the same node is a rollback, and on another
 * a clone.
 */
#pragma once

#include "tests/sim/workload.h"

struct snapshot;

/* Runs the sim until the client, which has no cache, has no I/O in flight. The sim owns it. */
struct snapshot *snapshot_take(struct node *client);

/* Starts a node that is down. Any page may read as an error, until it has been written again. */
struct workload *snapshot_restore(const struct snapshot *snapshot, struct node *node);

/* Whether a restored client has noticed, and has verified every copy. */
bool snapshot_is_digested(const struct node *client);
