/*
 * Tells systemd of a claim on a unit's cgroup, since it rewrites those files from the unit's
 * properties whenever it likes. The calls block, and return 0 or a negative errno with a problem.
 */
#pragma once

#include "common/os/problem.h"
#include "governor/claims/claim.h"

/* All zeros to begin with. It connects when it must. */
struct units {
    struct sd_bus *bus;
};

/* Sets the claim's `unit` and `was_unset`, if systemd runs and the cgroup `name` is the whole of
 * one. */
int units_identify(struct units *units, struct claim *claim, const char *name,
                   struct problem *problem);

/* Gives the unit's property the claim's `written` value. */
int units_hold(struct units *units, const struct claim *claim, struct problem *problem);

/* Gives it the `original`, unless the unit has gone or the administrator has set another. */
int units_release(struct units *units, const struct claim *claim, struct problem *problem);

void units_close(struct units *units);
