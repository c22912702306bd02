/* The lender's view of its host's memory. Measuring opens no file and allocates nothing. */
#pragma once

#include "common/problem.h"
#include "rpsrvd/lender.h"

struct host {
    struct host_meter meter;
    int meminfo_fd;
    uint64_t total_bytes; /* as last read */
};

/* Fails unless the figures can be read now. */
int host_open(struct host *host, struct problem *problem);
void host_close(struct host *host);
