/*
 * Compares what a client believes with what is in the lenders' stores and on its drive:
 *
 *   - Each copy that it counts on is there, unless a fault has destroyed it.
 *   - It never gives up a page while it has an intact copy.
 *   - While a mirrored client says that it is healthy, each page is in two domains. Its disk is
 * one.
 *   - A read may fail only if no copy is intact.
 */
#pragma once

#include "tests/sim/sim.h"

/* Checks this client, which has a workload, from now on. It takes time for each page and event. */
void truth_watch(struct node *client);

/* The simulator calls this after each event. A test must, after each fault that destroys a copy. */
void truth_check(struct sim *sim);

/* Garbles the lender's copy of a page. Returns false if it has none that the client counts on. */
bool truth_damage(const struct node *client, uint32_t page, const struct node *lender);

/* How many intact copies of a page the client counts on. */
unsigned truth_copies(const struct node *client, uint32_t page);
