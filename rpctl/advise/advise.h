/* What `rpctl advise` finds: advise.c runs the trials and chooses, and advise_print.c shows it. */
#pragma once

#include "rpctl/advise/replay.h"

enum {
    ADVICE_SIZES_MAX = 8,
};

struct advice {
    struct replay replay;
    /* First no cache; then by rising size, by policy, and without prefetch before with it. */
    struct trial trials[1 + ADVICE_SIZES_MAX * CACHE_POLICIES * 2];
    size_t trial_count;
    const struct trial *choice;
    const char *reason;
};

void advice_print(const struct advice *advice);
/* Returns 0 or -ENOMEM. */
int advice_print_json(const struct advice *advice);
