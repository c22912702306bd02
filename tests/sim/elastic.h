/* The set-up that the scenarios of elastic leases share. */
#pragma once

#include "tests/sim/cluster.h"

#define DEVICE_BYTES  (8 * MIB)
#define STRETCH_BYTES (256 * KIB)
#define RESERVE_BYTES MIB

enum {
    PAGES = DEVICE_BYTES / PAGE_BYTES,
    DEPTH = 64,
    SEQUENTIAL = 1, /* strides, which must be odd to visit every page */
    SCATTERED = 739,
};

/* Seeds 1 to 12 give every mix of mode, packing and stride. */
enum client_mode elastic_mode(const struct sim *sim);
uint32_t elastic_stride(const struct sim *sim);

void elastic_configure(struct node *client, enum client_mode mode);

/* A cluster with one elastic client, in which room_check() must hold. It is not yet started. */
struct cluster elastic_add(struct sim *sim, enum client_mode mode, unsigned lender_count,
                           uint64_t lend_max_bytes);

/* Starts one more, with no limit. */
struct node *elastic_add_lender(struct sim *sim);

/* Writes that part of the seed's order of pages, and returns the longest wait for a batch. */
uint64_t elastic_write(struct workload *workload, uint32_t first, uint32_t end,
                       enum content content);

/* No write should wait that long for room that the cluster has. */
void elastic_check_prompt(struct sim *sim, uint64_t wait_ns);
