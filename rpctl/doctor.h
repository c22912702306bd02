/* The parts of rpctl doctor. Each prints its findings, and changes nothing. */
#pragma once

#include "common/key.h"
#include "proto/control.h"

enum verdict {
    VERDICT_OK,
    VERDICT_WARNING, /* it works, but not as well as it could */
    VERDICT_FAILED,
    VERDICTS,
};

struct doctor {
    /* From the settings. */
    const char *key_path, *traders, *device_path, *socket_path;
    char domain[NAME_BYTES];
    unsigned domains_wanted; /* by the client's mode */
    bool swap;
    bool borrows; /* this host runs a client, or is to */

    unsigned findings[VERDICTS];
};

void doctor_report(struct doctor *doctor, enum verdict verdict, const char *subject,
                   const char *format, ...) PRINTF_LIKE(4, 5);

/* Reports the lack of what only a client needs, which is a failure only if the host borrows. */
void doctor_report_lack(struct doctor *doctor, const char *subject, const char *text);

/* The traders, the lenders and the paths to them. */
void doctor_check_cluster(struct doctor *doctor, const struct cluster_key *key);

/* What a client needs of its host in order to serve swap. */
void doctor_check_host(struct doctor *doctor);
