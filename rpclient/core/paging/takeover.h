/* Paging's part of the saved state: starting it, or going on from a predecessor's. */
#pragma once

#include "base/base.h"

struct paging;

/* Of the first process. */
void takeover_prepare(struct paging *paging, uint64_t seed);
/* Of a successor. Returns NULL, or which part is damaged. */
const char *takeover_load(struct paging *paging, uint64_t seed);

/* Checks a little more of the page map, while `checks_left`. */
void takeover_check_some(struct paging *paging);
void takeover_save_counters(const struct paging *paging);
