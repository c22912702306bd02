/* The rules for what needs attention. */
#pragma once

#include "trader/view/view.h"

/* Adds the concerns to a view that has its totals, and so sets its health. Returns 0 or -ENOMEM. */
int rules_apply(struct view *view);
