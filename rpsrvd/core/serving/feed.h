/* Taking the pages that another lender forwards. A feed may write to one lease, and do no more. */
#pragma once

#include "rpsrvd/core/serving/remote.h"

/* Answers a FEED. `advert_bytes` goes into the WELCOME. */
void feed_hello(struct serving *serving, struct conn *conn, const struct message *hello,
                uint64_t advert_bytes);
void feeds_free(struct serving *serving);
