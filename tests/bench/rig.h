/* What the load tools share. They have nothing to save, so any failure ends them with a message. */
#pragma once

#include "common/daemon.h"
#include "common/shell.h"

/* A shell with the daemon's key, which SIGTERM and SIGINT stop. */
struct shell *rig_shell(const struct daemon *daemon);

/* Drives `core`, and tells it the daemon's traders, until the shell is stopped. */
void rig_run(struct shell *shell, struct core *core, const struct daemon *daemon);

/* All that main() does in a tool that calls a trader. `*shell` is valid while `core` runs. */
void rig_call_trader(const char *name, const char *summary, struct core *core, struct shell **shell,
                     int argc, char **argv);
/* Fails unless there is exactly one. */
const struct addr *rig_only_trader(const struct trader_list *traders);

_Noreturn void rig_fail(const char *what, const char *why);
