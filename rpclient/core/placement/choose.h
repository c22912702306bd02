/* Choosing lenders. An advert is only a hint, so every choice may yet be denied. */
#pragma once

#include "rpclient/core/placement/plan.h"

/* How much of the device would fit on the lenders that can be asked now or are being connected to.
 */
uint64_t choose_room_bytes(const struct placement *placement, bool count_pending);
/* A figure that grows when the lender can take a lease that it could not. */
uint64_t choose_offer_bytes(const struct peer *peer);
/* Whether there is no need to look for more candidates. */
bool choose_has_enough(const struct placement *placement);
/* Until when to wait for candidates that are still being connected to. */
uint64_t choose_settles_at(const struct placement *placement);

/*
 * Marks the lenders to spread over: three, or two for mirrors, or as many as it takes for the whole
 * device to fill no more than three quarters of their room. Those in use stay, and the rest are
 * drawn by lot, so that clients differ. Any other lender gets only the copies that none of these
 * can take.
 */
void choose_preferred(struct placement *placement);
/* Whether to stay with a lender that holds nothing, so that a repair needs no trader. */
bool choose_keeps_spare(const struct peer *peer);
/* The best lender for another copy of the stretch, or NULL. */
struct peer *choose_lender(const struct placement *placement, const struct plan *plan);
/* Whether there would be one, if the stretch were urgent. */
bool choose_could_take(const struct placement *placement, const struct plan *plan);
