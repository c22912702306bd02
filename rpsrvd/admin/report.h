/* The lender's status. Fields may be added, but never removed or changed. */
#pragma once

#include "rpsrvd/core/lender.h"

#include <jansson.h>

/* Returns a new reference. */
json_t *lender_report(const struct lender *lender, uint64_t now);
