/* Looks inside the cores. No other file of the simulator knows their internals. */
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

/* Copies out a page of the client's device, which a lender must hold. */
void inspect_get_page(const struct node *client, uint32_t page, struct sealed_page *sealed);

/* Makes the lender hold `sealed` instead, and pass it off as the current version. */
void inspect_set_page(const struct node *client, uint32_t page, const struct sealed_page *sealed);
