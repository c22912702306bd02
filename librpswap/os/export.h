/*
 * The connection to an NBD export, through libnbd. Every transfer that is started ends up on its
 * list of finished ones, even if it could not be sent. A connection that has ended stays so.
 */
#pragma once

#include "base/list.h"
#include "common/os/problem.h"
#include "librpswap/span.h"

#include <poll.h>

enum {
    TRANSFER_PAGES_MAX = 32,
};

enum transfer_kind {
    TRANSFER_READ,
    TRANSFER_WRITE,
    TRANSFER_TRIM,
};

/*
 * From its start until it is finished, it and its bytes are the export's. But replies come one at a
 * time, so reads can share their bytes if each takes them out in `received`.
 */
struct transfer {
    enum transfer_kind kind;
    struct span span;
    uint8_t *bytes;
    void (*received)(void *context, const struct transfer *read); /* or NULL; it may start none */
    void *context;
    int error;
    struct list *finished; /* where it goes then */
    struct list link;
};

/* Zeroed, it may be closed. */
struct export
{
    struct nbd_handle *nbd; /* NULL once the connection has ended */
    int fd;
    uint64_t timeout_ns;
    uint32_t page_count;
    bool can_trim;
    struct list in_flight;
    int error; /* why it has ended, with `ending` */
    struct problem ending;
};

/* Connects, and checks that the export can hold pages. Close it even if this fails. */
int export_open(struct export *export, const char *uri, uint64_t timeout_ns,
                struct problem *problem);
void export_close(struct export *export);
/* In the child of a fork: lets go of the parent's connection. */
void export_disown(struct export *export);

/* Ends the connection for that reason, unless it has ended, and fails what is in flight. */
void export_end(struct export *export, int error, const char *reason);
/* Returns 0 while the connection lasts. */
int export_check(const struct export *export, struct problem *problem);

void export_start(struct export *export, struct transfer *transfer);
/* What to wait for, and what to do when it has come. */
struct pollfd export_pollfd(const struct export *export);
void export_serve(struct export *export, short events);

/* These wait, and end the connection if the timeout passes. Both return 0 or a negative errno. */
int export_drain(struct export *export);
int export_perform(struct export *export, enum transfer_kind kind, struct span span,
                   uint8_t *bytes);

/* A hash of the server's address and the export's name. Two ways to one export can differ in it. */
uint64_t export_identity(const struct export *export);
