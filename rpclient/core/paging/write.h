/* Writing and discarding a page. Both go to every holder that can take them. */
#pragma once

#include "rpclient/core/paging/op.h"

/* Takes a write or a discard. An op of the class OP_WRITING must be available. */
void write_start(struct paging *paging, struct page_io *io);

/* Both end one that has run out of time: with the copies that it has, or before it had an op. */
void write_expire(struct op *op);
void write_expire_waiting(struct paging *paging, struct page_io *io);

bool write_is_discarding(const struct paging *paging, const struct stretch *stretch);
