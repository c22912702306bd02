/*
 * The trader's core. It holds lenders' adverts until they expire, and looks them up. It also keeps
 * track of the cluster's members, for surveys. All of that is soft state.
 */
#pragma once

#include "trader/members.h"

struct trader;

/* Returns NULL when out of memory. `io` must outlive it. */
struct trader *trader_new(struct io *io);
void trader_free(struct trader *trader);

/* Names its keys to those who survey it: at the start, and whenever they change. */
void trader_set_keys(struct trader *trader, struct fingerprints keys);
struct fingerprints trader_keys(const struct trader *trader);

struct core *trader_core(struct trader *trader);
size_t trader_advert_count(const struct trader *trader);
const struct members *trader_members(const struct trader *trader);
