/* The trader's core: soft state that holds lenders' adverts until they expire, and looks them up.
 */
#pragma once

#include "proto/core.h"

struct trader;

/* Returns NULL when out of memory. `io` must outlive it. */
struct trader *trader_new(struct io *io);
void trader_free(struct trader *trader);

struct core *trader_core(struct trader *trader);
size_t trader_advert_count(const struct trader *trader);
