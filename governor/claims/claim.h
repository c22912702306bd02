/* One setting of one cgroup that the governor has changed, and must change back. */
#pragma once

#include "base/base.h"

#include <limits.h>

enum knob {
    KNOB_LOW,    /* only ever raised above the administrator's value */
    KNOB_HIGH,   /* only ever lowered below it */
    KNOB_WEIGHT, /* likewise */
    KNOBS,
};

enum {
    LEAST_WEIGHT = 1,
    DEFAULT_WEIGHT = 100,
};

struct claim {
    char folder[PATH_MAX];
    enum knob knob;
    char unit[NAME_MAX + 1]; /* whose cgroup it is, or "" */
    bool was_unset;          /* the unit had no weight, which its file shows as the default */
    uint64_t original;       /* the administrator's value */
    uint64_t written;        /* the governor's */
    uint64_t previous;       /* the one before that, which lasts until the write is done */
};

static inline const char *knob_file(enum knob knob)
{
    return (const char *[KNOBS]){"memory.low", "memory.high", "cpu.weight"}[knob];
}

static inline const char *knob_property(enum knob knob)
{
    return (const char *[KNOBS]){"MemoryLow", "MemoryHigh", "CPUWeight"}[knob];
}

/* Any other value is one that the administrator has set since. */
static inline bool claim_explains(const struct claim *claim, uint64_t value)
{
    return value == claim->written || value == claim->previous;
}
