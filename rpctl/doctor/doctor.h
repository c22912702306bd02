/* The parts of rpctl doctor. Each prints its findings, and changes nothing. */
#pragma once

#include "common/settings/key.h"
#include "proto/control.h"

enum verdict {
    VERDICT_OK,
    VERDICT_WARNING, /* it works, but not as well as it could */
    VERDICT_FAILED,
    VERDICTS,
};

struct doctor {
    /* From the settings. */
    const char *key_path, *traders, *device_path, *socket_path, *control_path;
    char domain[NAME_BYTES];
    unsigned domains_wanted; /* by the client's mode */
    bool swap;
    bool borrows; /* this host runs a client, or is to */

    bool runs_client, runs_lender;
    unsigned findings[VERDICTS];
};

void doctor_report(struct doctor *doctor, enum verdict verdict, const char *subject,
                   const char *format, ...) PRINTF_LIKE(4, 5);

/* Reports the lack of what only a client needs, which is a failure only if the host borrows. */
void doctor_report_lack(struct doctor *doctor, const char *subject, const char *text);

/*
 * The health of this host's daemons: those in the usual places, and those at `control_path` and
 * `lender_path`, which may be NULL. It sets `runs_client` and `runs_lender`.
 */
void doctor_check_daemons(struct doctor *doctor, const char *lender_path);

/* The traders, the lenders and the paths to them. */
void doctor_check_cluster(struct doctor *doctor, const struct key_ring *keys);

/* What a client needs of its host in order to serve swap. */
void doctor_check_host(struct doctor *doctor);

/* Parts of that: what keeps the network up, and the device's line in fstab. */
void doctor_check_network(struct doctor *doctor);
void doctor_check_fstab(struct doctor *doctor);
