/*
 * The fills that the client does itself, in one pass over a stretch. A pass takes no lock: it
 * leaves alone a page that is being written, since that write reaches the target anyway.
 */
#pragma once

#include "base/base.h"

struct paging;

void passes_run(struct paging *paging);
bool passes_have_work(const struct paging *paging);
