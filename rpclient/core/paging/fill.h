/*
 * A fill brings one holder of a stretch up to date. Placement decides which, and how.
 *
 * When a forward starts, the pages that the source has and the target lacks are marked. A write
 * clears its page's mark. So when the source reports that it has sent all it holds, the target has
 * each page that is still marked, in its current version.
 */
#pragma once

#include "rpclient/core/paging/stretch.h"

/* Only a few stretches are filled at a time, and one that has just failed waits a little. */
bool fill_may_begin(const struct paging *paging, const struct stretch *stretch);
/* Whether one more would leave half of the places for others. */
bool fills_are_few(const struct paging *paging);

/* Begins a fill of any kind but a forward, which then runs and ends by itself. */
void fill_begin_pass(struct paging *paging, struct stretch *stretch, enum fill_kind kind,
                     unsigned target);
/* pass.c has been through the whole stretch. */
void fill_passed(struct paging *paging, struct stretch *stretch);

/* The caller sends the order, and calls fill_forwarded() if the source reports success. */
void fill_begin_forward(struct paging *paging, struct stretch *stretch, unsigned source,
                        unsigned target);
void fill_forwarded(struct paging *paging, struct stretch *stretch);

/* Cancels it, and has the next one wait a little. */
void fill_postpone(struct paging *paging, struct stretch *stretch);
