#include "rpclient/core/config.h"

static const struct mode_needs needs[] = {
    [MODE_REMOTE] = {1, 1, false},
    [MODE_REMOTE_MIRROR] = {2, 2, false},
    [MODE_LOCAL_MIRROR] = {1, 2, true},
    [MODE_LOCAL] = {0, 1, true},
};

const char *const client_mode_names[] = {
    [MODE_REMOTE] = "remote",
    [MODE_REMOTE_MIRROR] = "remote-mirror",
    [MODE_LOCAL_MIRROR] = "local-mirror",
    [MODE_LOCAL] = "local",
    NULL,
};

struct mode_needs config_needs(const struct client_config *config)
{
    return needs[config->mode];
}

uint64_t config_reserve_for(const struct client_config *config, uint64_t device_bytes)
{
    double part = (double)config->reserve_bytes / (double)config->size_bytes;

    if (!config->reserve_bytes || device_bytes == 0)
        return device_bytes;
    return max_u64((uint64_t)(part * (double)device_bytes), 1);
}
