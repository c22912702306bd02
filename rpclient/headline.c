#include "rpclient/headline.h"

#include "proto/units.h"
#include "rpclient/state.h"

#include <stdio.h>

void client_headline(const struct client *client, const char *path, char *line, size_t size)
{
    const struct client_config *config = &client->config;

    if (client->phase == CLIENT_STARTING || client->phase == CLIENT_GAVE_UP)
        snprintf(line, size, "looking for %s of room", size_format(config->size_bytes).text);
    else
        snprintf(line, size, "%s, %s of %s used on %s, mode %s",
                 client_health_name(client_health(client)),
                 size_format((uint64_t)client->map.used_pages * PAGE_BYTES).text,
                 size_format(config->size_bytes).text, path, client_mode_names[config->mode]);
}
