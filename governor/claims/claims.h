/*
 * The settings that the governor holds. It says in each round which it wants:
 *
 *     claims_want_none(claims);
 *     ... claims_want() for each ...
 *     if (claims_are_pending(claims))
 *         claims_apply(claims, &problem);
 *
 * A claim is in the journal before its file is written, and until the file has been restored.
 * A value that somebody else writes meanwhile becomes the one to restore. Any thread may make the
 * calls, but only one at a time. Those that can fail return 0 or a negative errno.
 */
#pragma once

#include "base/list.h"
#include "governor/claims/journal.h"
#include "governor/claims/units.h"

struct claims {
    struct list held;
    struct journal journal;
    struct units units;
    size_t mount_length; /* of the part of a folder that comes before the cgroup's name */
    uint64_t changes;    /* files written */
};

/* It holds nothing and has no journal, which is all that a dry run needs. */
void claims_init(struct claims *claims, size_t mount_length);

/* Takes the journal of the cgroup at `group`, and with it the claims of a governor that died. */
int claims_open(struct claims *claims, const char *journals, const char *group,
                struct problem *problem);

/* Restores everything. What it cannot restore stays in the journal. */
int claims_close(struct claims *claims, struct problem *problem);

/* Restores what is in the journals of governors that no longer run. */
int claims_undo_orphans(const char *journals, struct problem *problem);

/* The administrator's value of a file that now holds `value`. */
uint64_t claims_original(const struct claims *claims, const char *folder, enum knob knob,
                         uint64_t value);

void claims_want_none(struct claims *claims);
int claims_want(struct claims *claims, const char *folder, enum knob knob, uint64_t value);
bool claims_are_pending(const struct claims *claims);

/* Blocks. It goes on after a failure, and tries that again the next time. */
int claims_apply(struct claims *claims, struct problem *problem);
