/*
 * Reading a page: from a holder that has its current version, and only if it opens as that. If the
 * first holder is slow, a second is asked too, and the first good answer wins.
 */
#pragma once

#include "rpclient/core/paging/op.h"

/* An op of the class OP_READING must be available. */
void read_start(struct paging *paging, struct page_io *io);

/* Asks a second holder for each read that is overdue. Returns when the next one will be. */
uint64_t reads_hedge(struct paging *paging);

/* These three also serve a fill's reads. */
unsigned read_best_source(const struct op *op, holder_set sources);
void read_blame(struct op *op, unsigned holder, const char *what);
/* Opens a holder's answer. If it is bad, the map stops counting on that copy. */
bool read_accept(struct op *op, unsigned holder, enum rpp_status status, uint8_t data[PAGE_BYTES]);
