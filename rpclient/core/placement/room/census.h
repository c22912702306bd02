/* Why lookups find too little room at the start: a count of the lenders that they leave out. */
#pragma once

#include "proto/control.h"

struct census {
    bool is_taken;
    unsigned lenders;
    unsigned in_own_domain, without_offer, too_small;
    uint64_t wanted_bytes, largest_small_bytes;
};

/* Counts one advert. `wanted_bytes` is the least that is of use. */
void census_add(struct census *census, const struct message *advert, const char *own_domain,
                uint64_t wanted_bytes);

/* Writes a clause for each kind of lender that is left out, each ending in "; ", or else "". */
void census_describe(const struct census *census, char *text, size_t size);
