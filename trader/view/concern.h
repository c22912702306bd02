/* The things that need attention in a view. trader/view/rules.h finds them. */
#pragma once

#include "trader/view/view.h"

/* As in the JSON and the metrics. */
const char *concern_name(enum concern_kind kind);
/* The best that a cluster with such a concern can be. */
enum cluster_health concern_health(enum concern_kind kind);

/* Adds one, about the daemon `name` if that is not NULL. Returns 0 or -ENOMEM. */
int concern_note(struct view *view, enum concern_kind kind, const char *name, const char *format,
                 ...) PRINTF_LIKE(4, 5);
