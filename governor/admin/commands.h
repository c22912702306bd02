/* The governor's admin commands: "status", and "reload" as common/reload.h describes it. */
#pragma once

#include "common/daemon.h"
#include "governor/driver.h"
#include "governor/options.h"

/* The `user` of the commands. */
struct governor_admin {
    struct daemon *daemon;
    const struct governor_options *options; /* as at the start */
    struct driver *driver;
};

extern const struct admin_command governor_commands[];
