/* One setting of one cgroup that the governor has changed, and must change back. */
#pragma once

#include "base/base.h"

#include <limits.h>

enum knob {
    KNOB_LOW,  /* only ever raised above the administrator's value */
    KNOB_HIGH, /* only ever lowered below it */
};

struct claim {
    char folder[PATH_MAX];
    enum knob knob;
    char unit[NAME_MAX + 1]; /* whose cgroup it is, or "" */
    uint64_t original;       /* the administrator's value */
    uint64_t written;        /* the governor's */
    uint64_t previous;       /* the one before that, which lasts until the write is done */
};

static inline const char *knob_file(enum knob knob)
{
    return knob == KNOB_LOW ? "memory.low" : "memory.high";
}

static inline const char *knob_property(enum knob knob)
{
    return knob == KNOB_LOW ? "MemoryLow" : "MemoryHigh";
}

/* Any other value is one that the administrator has set since. */
static inline bool claim_explains(const struct claim *claim, uint64_t value)
{
    return value == claim->written || value == claim->previous;
}
