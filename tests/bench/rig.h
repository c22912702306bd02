/* What the load tools share. They have nothing to save, so any failure ends them with a message. */
#pragma once

#include "common/daemon.h"
#include "common/shell.h"

/* A shell with the daemon's key, which SIGTERM and SIGINT stop. */
struct shell *rig_shell(const struct daemon *daemon);

/* Drives `core`, and tells it the daemon's traders, until the shell is stopped. */
void rig_run(struct shell *shell, struct core *core, const struct daemon *daemon);

_Noreturn void rig_fail(const char *what, const char *why);
