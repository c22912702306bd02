/*
 * The lender's core: it advertises spare memory, grants leases on it, and serves their pages.
 * It does no I/O, and has two halves. Calls go only from the second to the first:
 *
 *   serving/serving.h   moves pages between datagrams and the store
 *   lending/lending.h   decides how much to lend, to whom, and for how long
 */
#pragma once

#include "rpsrvd/core/context.h"
#include "rpsrvd/core/lending/order.h"

struct lender;

/* Returns NULL when out of memory. `io` and `meter` must outlive it. */
struct lender *lender_new(const struct lender_config *config, struct io *io,
                          struct host_meter *meter, uint64_t now);
void lender_free(struct lender *lender);

struct core *lender_core(struct lender *lender);

/* The parts, for reports and tests. As with strchr(), the caller keeps to its own `const`. */
struct lender_context *lender_context(const struct lender *lender);
struct serving *lender_serving(const struct lender *lender);
struct lending *lender_lending(const struct lender *lender);

/* The host's addresses have changed. */
void lender_set_addrs(struct lender *lender, const struct addr_list *addrs);

/* Connects to the traders afresh, and so with the first key. */
void lender_redial_traders(struct lender *lender);

/*
 * Call it at the start, and whenever the keys change. The lender names them to the traders, and
 * ends each paging session that was opened with another.
 */
void lender_set_keys(struct lender *lender, struct fingerprints keys);

/*
 * Takes the limits and times of `config`. Returns 0, or -ENOSPC if it could raise lend-max only as
 * far as its store reaches.
 */
int lender_reconfigure(struct lender *lender, const struct lender_config *config, uint64_t now);

/* The kernel reports memory pressure: have the next run check the host, whenever it last did. */
void lender_check_memory(struct lender *lender);

/* Starts the forecast of lending/forecast.h. Returns 0, or -ENOENT as below. */
int lender_forecast(struct lender *lender, const struct revoke_order *order, uint64_t now);

/* Gives notice. Returns a handle, -ENOENT if no such client is known, or -EBUSY for too many. */
int lender_revoke(struct lender *lender, const struct revoke_order *order, uint64_t now);
void lender_revoke_progress(const struct lender *lender, int handle,
                            struct revoke_progress *progress);
/* Drops at once all that is left. The pages that had no other copy are lost. */
void lender_revoke_drop(struct lender *lender, int handle, uint64_t now);
/* Frees the handle. Its notices are withdrawn, unless lending has stopped. */
void lender_revoke_end(struct lender *lender, int handle, uint64_t now);

/* Call it before the first run. */
void lender_start_paused(struct lender *lender);
bool lender_is_paused(const struct lender *lender);

/* Lends again. Returns 0, -EBUSY while an order for everything is open, or -ESHUTDOWN. */
int lender_resume(struct lender *lender, uint64_t now);

/* Takes everything back for good, ahead of an exit. Only clients long silent lose pages. */
void lender_drain(struct lender *lender, uint64_t now);
bool lender_drained(const struct lender *lender);

/* Every trader has refused its key from the start. It has logged that; the daemon should exit. */
bool lender_rejected(const struct lender *lender);

/* Withdraws the advert and closes every connection, ahead of lender_free(). */
void lender_stop(struct lender *lender);
