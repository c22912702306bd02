/* Greets lenders as a client would, and pings them, at all their addresses at once. */
#pragma once

#include "common/survey.h"

/* How far a probe got. Each implies those before it. */
enum probe_stage {
    PROBE_UNREACHED,
    PROBE_CONNECTED, /* it has our key */
    PROBE_WELCOMED,
    PROBE_ANSWERED, /* over UDP */
};

/* What the best of a lender's addresses gave. */
struct probe_result {
    struct addr addr;
    enum probe_stage stage;
    char fault[TEXT_BYTES]; /* why it got no further; empty if time ran out */
    /* Once it has answered. The interface's is capped at the most that RPP uses; 0 if unknown. */
    unsigned path_mtu, interface_mtu;
};

/*
 * Fills one result for each lender of `roster`, within a few seconds. It leases nothing. Returns 0
 * or -errno.
 */
int probe_lenders(const struct key_ring *keys, const struct roster *roster,
                  struct probe_result *results);
