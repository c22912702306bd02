/* rpsrvd's command line and settings. */
#pragma once

#include "common/settings/settings.h"
#include "rpsrvd/core/lender.h"

/* It points into itself, so it cannot be copied. */
struct lender_options {
    const char *listen, *state_dir; /* or NULL */
    struct lender_config config;
    struct setting table[7];
    struct program program;
};

/* Sets the defaults, and returns the program whose settings are read into `options`. */
const struct program *lender_options_init(struct lender_options *options);
