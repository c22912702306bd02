/* rpclient's command line and settings. */
#pragma once

#include "common/daemon.h"
#include "rpclient/admin/cache_control.h"
#include "rpclient/core/client.h"
#include "rpclient/disk/volume.h"
#include "rpclient/frontend.h"

struct options {
    struct client_config client;
    struct cache_config cache;
    struct frontend_config frontend;
    struct volume_config disk; /* its path is NULL if there is none */
};

/* Like daemon_configure(), it returns only if the program should run. */
void options_load(struct options *options, struct daemon *daemon, int argc, char **argv);
