/*
 * Bringing each of a client's leases into line with what has been decided: by a SYNC, an order, the
 * host, or the end of lending. Those only record the decision and call borrower_review_soon(). What
 * a lease needs is worked out when its turn comes, so reviews may overlap and start again.
 */
#pragma once

struct lending;

/* Goes on for as long as the turn's allowance lasts. It may release leases, but frees no client. */
void review_run(struct lending *lending);
