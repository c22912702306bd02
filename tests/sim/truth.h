/*
 * Compares what a client believes with what is in the lenders' stores and on its drive:
 *
 *   - Each copy that it counts on is there, unless a fault has destroyed it.
 *   - It never gives up a page while it has an intact copy.
 *   - While a mirrored client says that it is healthy, each page is in two domains. Its disk
 *     counts as one.
 *   - A read may fail only if no copy is intact.
 *
 * A page is exempt while it is dirty in the cache, and is checked from the moment that it is not.
 */
#pragma once

#include "tests/sim/sim.h"

/* Checks this client, which has a workload, from now on. It takes time for each page and event. */
void truth_watch(struct node *client);

/* A test must call this after it has damaged a copy. */
void truth_check(struct sim *sim);
/* The simulator calls this after each event. */
void truth_check_changes(struct sim *sim);

/* Fails if a lender still holds a page that the client has discarded. */
void truth_check_swept(const struct node *client);

/* Garbles the lender's copy of a page. Returns false if it has none that the client counts on. */
bool truth_damage(const struct node *client, uint32_t page, const struct node *lender);

/* Whether the page is lost or torn, or its client counts on a copy that a fault has destroyed. */
bool truth_is_spoilt(const struct node *client, uint32_t page);

/* How many intact copies of a page the client counts on. */
unsigned truth_copies(const struct node *client, uint32_t page);
