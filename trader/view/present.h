/* The three forms of a view. Each writes only printable ASCII. The caller checks `out` for errors.
 */
#pragma once

#include "trader/view/view.h"

#include <stdio.h>

/* What to list. The health and the totals are always those of the whole cluster. */
struct selection {
    char filter[NAME_BYTES]; /* for filter_passes() */
    bool all;                /* else long lists in the text are cut short */
};

/* For people, in 80 columns. */
void present_text(FILE *out, const struct view *view, const struct selection *selection);

/* Fields may be added, but never removed or changed. Returns 0 or -ENOMEM. */
int present_json(FILE *out, const struct view *view, const struct selection *selection);

/* For Prometheus. No label holds a port or an incarnation. */
void present_metrics(FILE *out, const struct view *view);
