/* rpgovernor's own settings. */
#pragma once

#include "common/settings/settings.h"
#include "governor/core/round.h"

/* It points into itself, so it cannot be copied. */
struct governor_options {
    const char *cgroup;
    const char *client_control; /* or NULL */
    bool dry_run;
    struct governor_config config;
    struct setting table[11];
    struct program program;
};

/* Sets the defaults, and returns the program whose settings are read into `options`. */
const struct program *governor_options_init(struct governor_options *options);
