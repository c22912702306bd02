/* Looks inside the cores. Of the other helpers, only books, truth, patience, room and snapshot do.
 */
#pragma once

#include "tests/sim/sim.h"

/* A page as its lender holds it. */
struct sealed_page {
    unsigned units;
    uint8_t bytes[SEALED_MAX_BYTES];
};

/* Fails unless all that must hold after every event does. */
void inspect_invariants(struct sim *sim);

/* Of a lender that is up. */
uint64_t inspect_stored_bytes(const struct node *lender);
uint64_t inspect_resident_bytes(const struct node *lender);
uint64_t inspect_stored_pages(const struct node *lender);
uint64_t inspect_advertised_bytes(const struct node *lender);
uint64_t inspect_reads(const struct node *lender);
uint64_t inspect_leased_bytes(const struct node *lender);

/* The lender of that incarnation, or NULL if it has died. */
struct lender *inspect_incarnation(const struct sim *sim, uint64_t incarnation);

/* Of a client that is up. */
unsigned inspect_lenders_wanted(const struct node *client); /* for each stretch */
uint64_t inspect_disk_pages(const struct node *client);
/* Equal only for equal keys: of the key that it now seals under. */
uint64_t inspect_key_print(const struct node *client);
unsigned inspect_stretches_with(const struct node *client, unsigned leases);
/* It is healthy, has just the leases that its mode wants, and has no page on disk for want of one.
 */
bool inspect_is_home(const struct node *client);

/* Leaves the lender's store no fresh memory, so that it refuses many writes; or undoes that. */
void inspect_starve(struct node *lender);
void inspect_nourish(struct node *lender);

/* Tells a lender of its host's new address, as the daemon does when it listens on all. */
void inspect_readdress(struct node *lender);

/* Sets every counter just short of where it wraps, or outgrows 32 bits. Nothing may be in flight.
 */
void inspect_age_counters(struct sim *sim);

/* Copies out a page of the client's device, which a lender must hold. */
void inspect_get_page(const struct node *client, uint32_t page, struct sealed_page *sealed);

/* Makes the lender hold `sealed` instead, and pass it off as the current version. */
void inspect_set_page(const struct node *client, uint32_t page, const struct sealed_page *sealed);
