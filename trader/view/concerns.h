/* What in a view needs attention. */
#pragma once

#include "trader/view/view.h"

/* Fills in the concerns and the health of a view that has its totals. Returns 0 or -ENOMEM. */
int concerns_find(struct view *view);

const char *concern_name(enum concern_kind kind);
/* What the concern makes of the cluster's health. */
enum cluster_health concern_health(enum concern_kind kind);
