/*
 * Finding lenders that no longer answer where they did, and deciding when one is gone for good.
 *
 * An address is no identity: a lender may move, and another may take its place. Giving up on one is
 * final, so it takes evidence. Either another incarnation answers on the same seat, which two
 * processes cannot share. Or one of the same name has answered in its place for a long time, during
 * which no trader has heard from the old one.
 */
#pragma once

#include "rpclient/core/placement/peer.h"

#define SUPPLANTED_TEXT                                                                            \
    "its host seems to have rebooted; its pages are given up once the traders have not heard "     \
    "from it for 45 s"

/* When to ask a trader about missing lenders, and which. */
uint64_t locate_due_at(const struct placement *placement);
void locate_list(struct placement *placement, struct id_list *sought);
/* The trader's answers, and their end. */
void locate_advert(struct placement *placement, const struct message *advert);
void locate_ended(struct placement *placement);

/* Another incarnation has answered a call to the peer. */
void locate_stranger(struct peer *peer, const struct message *welcome);
