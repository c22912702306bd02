/* Reads the kernel's figures for the core. Each call returns 0 or a negative errno. */
#pragma once

#include "governor/claims/claims.h"
#include "governor/core/governor.h"

struct gauge {
    const char *folder;          /* of the group */
    const char *proc;            /* "/proc" */
    const struct claims *claims; /* to tell the administrator's settings from the governor's */
};

int gauge_pulse(const struct gauge *gauge, struct pulse *pulse);

/* Has the core observe each child. One that is going, or has no figures yet, is passed over. */
int gauge_children(const struct gauge *gauge, uint64_t swap_room_bytes, struct governor *governor);

/* Fills in all but `is_swap_unwell`. */
int gauge_surroundings(const struct gauge *gauge, struct surroundings *surroundings);
