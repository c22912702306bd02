/* The client's status. Fields may be added, but never removed or changed. */
#pragma once

#include "rpclient/core/client.h"

#include <jansson.h>

/* Returns a new reference. */
json_t *client_report(struct client *client, uint64_t now);
