/* The client's status in one line. Unlike client_report(), it does not allocate. */
#pragma once

#include "rpclient/core/client.h"

/* `path` is the device or socket that it serves. */
void client_summary(struct client *client, const char *path, char *line, size_t size);
