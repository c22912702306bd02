/* rpclient's command line and settings. */
#pragma once

#include "common/daemon.h"
#include "rpclient/client.h"
#include "rpclient/frontend.h"

struct options {
    struct client_config client;
    struct frontend_config frontend;
};

/* Like daemon_configure(), it returns only if the program should run. */
void options_load(struct options *options, struct daemon *daemon, int argc, char **argv);
