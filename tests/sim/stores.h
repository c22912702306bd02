/*
 * Watches the stores that this process makes to some memory, with no help from the code that makes
 * them. The memory is made read-only, and each store that faults is then let through alone. Only
 * x86-64 can step over one instruction, so elsewhere only stores that change page are seen.
 */
#pragma once

#include "base/base.h"

enum {
    WATCHED_RANGES = 2,
};

struct store_watch {
    struct {
        uint8_t *start; /* page-aligned, and writable */
        size_t size;
    } ranges[WATCHED_RANGES];
    /* Called from a signal handler, just before each store. Returning false ends the watch. */
    bool (*before)(void *user);
    void *user;
};

/* One at a time. */
void stores_watch(const struct store_watch *watch);
/* Harmless if there is none. */
void stores_unwatch(void);
