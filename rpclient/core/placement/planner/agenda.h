/*
 * Which stretches the planner has to look at. What a tidy stretch needs depends only on itself, its
 * own lenders and the disk. An untidy one also depends on what other lenders offer, and on time.
 *
 *   after                                           it looks at
 *   an event or a message about one stretch         that stretch
 *   a change in a lender's health or room           that lender's stretches, and the untidy ones
 *   a change in the disk's state, or in the phase   every stretch
 *   a search, a larger offer, or a short while      the untidy ones
 *   the end of a fill                               the next that waits for one
 *
 * Only the first kind is reported. The agenda finds the others by comparing what it sees with what
 * it saw, so an event needs to do no more than call context_changed().
 */
#pragma once

#include "rpclient/core/context.h"
#include "rpclient/core/placement/repair.h"
#include "rpclient/core/placement/stretch_set.h"
#include "rpclient/disk/disk.h"

struct agenda {
    struct stretch_set changed; /* since the last pass began */
    struct stretch_set untidy;
    struct stretch_set awaiting_place, awaiting_lull; /* as in `enum repair_wait` */
    uint64_t review_at_ns;                            /* when the untidy ones are next looked at */
    uint64_t fill_at_ns;                              /* when one that waits can begin its fill */

    /* What it last saw. Each peer has its own part. */
    enum client_phase phase;
    enum disk_state disk_state;
    uint32_t search_rounds;
    bool is_checking, is_settling;
};

void agenda_add_all(struct placement *placement);
/* Has the untidy stretches looked at by then. */
void agenda_review_by(struct agenda *agenda, uint64_t time_ns);
void agenda_await(struct agenda *agenda, uint32_t index, enum repair_wait wait);

/* Notes what has changed outside the stretches. It must follow each context_changed(). */
void agenda_observe(struct placement *placement);
/* Moves all that is due to `batch`. Returns whether that is a review, with every untidy stretch. */
bool agenda_take(struct placement *placement, struct stretch_set *batch);
/* Sets the times at which the next pass is due, unless something changes. */
void agenda_end_pass(struct placement *placement);
