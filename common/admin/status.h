/* The parts of a JSON status that several daemons have in common. */
#pragma once

#include "proto/uplink.h"

#include <jansson.h>

/* Adds the serving process's `version` and `pid`, and returns `report`, which may be NULL. */
json_t *status_with_process(json_t *report);

/* The list `traders`. Returns a new reference. */
json_t *status_traders(const struct uplinks *uplinks);
