/*
 * Serves the view of the cluster, as one trader has it, at /metrics over HTTP.
 *
 * Lookups must not wait for that. The loop copies the members a page in each turn, and a thread
 * then makes the text. Callers that come meanwhile, or within a second, get the same text.
 */
#pragma once

#include "trader/trader.h"

enum {
    METRICS_PORT = 7442,
};

struct event_base;
struct exporter;

/* `trader` must outlive it. Returns 0, or logs why not and returns a negative errno. */
int exporter_new(struct event_base *base, const struct trader *trader, struct addr *addr,
                 struct exporter **exporter);

/* Waits for its thread, and runs no other event meanwhile. Takes NULL. */
void exporter_free(struct exporter *exporter);
