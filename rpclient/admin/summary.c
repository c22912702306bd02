#include "rpclient/admin/summary.h"

#include "base/units.h"
#include "rpclient/core/placement/placement.h"

#include <stdio.h>

void client_summary(struct client *client, const char *path, char *line, size_t size)
{
    const struct placement *placement = client_placement(client);
    const struct client_config *config = &placement->context->config;

    if (placement->context->phase == CLIENT_STARTING || placement->context->phase == CLIENT_GAVE_UP)
        snprintf(line, size, "looking for %s of room", size_format(config->size_bytes).text);
    else
        snprintf(line, size, "%s, %s of %s used on %s, mode %s",
                 client_health_name(client_health(client)),
                 size_format((uint64_t)placement->paging->map.used_pages * PAGE_BYTES).text,
                 size_format(config->size_bytes).text, path, client_mode_names[config->mode]);
}
