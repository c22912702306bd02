/*
 * Tells every trader how the client is, for the view of the cluster. Nothing waits for it, and it
 * keeps nothing that a successor needs: that connects afresh, under the same incarnation.
 *
 * A report is one control message. It goes soon after the health, its cause or the lenders have
 * changed. Paging alone never causes one, so the use of the device waits for the next refresh.
 */
#pragma once

#include "proto/uplink.h"

struct placement;

struct reporter {
    struct uplinks uplinks; /* the client passes their connections' events on */
    struct fingerprints keys;
    struct message report; /* as of the last look */
    uint64_t look_at_ns;
};

void reporter_init(struct reporter *reporter, struct io *io, uint64_t refresh_ns);

/* Brings the report up to date. Call it before uplinks_run(), once `look_at_ns` has come. */
void reporter_look(struct reporter *reporter, const struct placement *placement,
                   enum member_state state, const char *cause);

/* Withdraws the report, and closes every connection. */
void reporter_stop(struct reporter *reporter);
