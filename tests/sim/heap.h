/* Counts the heap allocations that the cores make, those of their libraries included. */
#pragma once

#include "base/base.h"

/* Says whether a core is running, or the simulator. Returns the previous answer. */
bool heap_watch(bool in_core);

uint64_t heap_allocations(void);

/* Runs a statement as part of a core, or as part of the simulator when a core has called out. */
#define IN_CORE(statement)  HEAP_WATCHING(true, statement)
#define OFF_CORE(statement) HEAP_WATCHING(false, statement)
#define HEAP_WATCHING(in_core, statement)                                                          \
    do {                                                                                           \
        bool watched = heap_watch(in_core);                                                        \
        statement;                                                                                 \
        heap_watch(watched);                                                                       \
    } while (0)
