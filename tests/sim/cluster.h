/* The usual cast of a scenario: a trader, some lenders, and a client with its workload. */
#pragma once

#include "tests/sim/workload.h"

enum {
    CLUSTER_LENDERS_MAX = 16,
};

struct cluster {
    struct sim *sim;
    struct node *trader, *lenders[CLUSTER_LENDERS_MAX], *client;
    unsigned lender_count;
    struct workload *workload;
};

/* Adds the nodes and starts none, so that their settings can be changed. */
struct cluster cluster_add(struct sim *sim, unsigned lender_count);

/* Starts every trader and lender of the sim, and lets the adverts arrive. */
void cluster_start_servers(struct sim *sim);

/* Starts a client, and runs until it is ready. */
struct workload *cluster_start_client(struct node *client);

/* Both of the above. */
void cluster_start(struct cluster *cluster);

/* Starts the trader, the first lender and the client, fills the device, then starts the rest. */
void cluster_start_on_first(struct cluster *cluster);

/* Pages for a while, so that the path is measured, then falls idle and zeroes the traffic. */
void cluster_warm_up(struct cluster *cluster);

/* Over all lenders that are up. */
uint64_t cluster_leased_bytes(const struct sim *sim);
uint64_t cluster_stored_bytes(const struct sim *sim);

/*
 * Ends the faults and lets things settle. Every page of every live client must then read back, the
 * lenders must hold those pages and leases and no others, and nothing once the clients stop.
 * Elastic clients get a minute, by the end of which their room must be still and within its bound.
 */
void cluster_check_settles(struct sim *sim);
