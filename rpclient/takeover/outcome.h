/* What an upgrade or a reload has changed, for the process that serves at its end. */
#pragma once

#include "rpclient/takeover/context.h"

/* What rpctl has tuned while the client ran stays, unless its setting has changed. */
void outcome_apply_tuning(struct takeover_context *context);

/* Logs it, and returns the command's result. */
json_t *outcome_announce(const struct takeover_context *context);
