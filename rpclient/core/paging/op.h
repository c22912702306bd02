/*
 * An op is one page on its way to or from its holders. Whenever anything happens to it, its kind
 * decides afresh, from the page map and the stretch's holders, what it still needs.
 */
#pragma once

#include "base/layer.h"
#include "proto/requester.h"
#include "rpclient/core/config.h"
#include "rpclient/core/paging/stretch.h"
#include "rpclient/disk/disk.h"

/* Each has its own share of the ops, so that none can starve another. */
enum op_class {
    OP_READING,
    OP_WRITING,
    OP_BULK,
    OP_CLASSES,
};

enum {
    BULK_OPS = 32,
    PAGING_OPS = (CLIENT_OPS - BULK_OPS) / 2, /* of each other class */
};

struct op;

struct op_kind {
    enum op_class class;
    /* May free the op, but no other. */
    void (*advance)(struct op *op);
    /* A holder has answered. Likewise. */
    void (*replied)(struct op *op, unsigned holder, enum rpp_status status);
};

/* An op's request to one holder. */
struct transfer {
    struct request request;
    struct op *op;
};

struct op {
    struct list link;
    const struct op_kind *kind;
    struct paging *paging;
    struct stretch *stretch;
    struct page_io *io; /* NULL for one of a fill's */
    uint32_t serial;    /* of that fill; for a discard, of the stretch's latest when it began */
    uint32_t page;
    uint64_t version;
    uint8_t units;
    bool stalled; /* it is one of paging's `stalled_reads` */
    holder_set in_flight, acked, refused;
    struct list hedge_link; /* among the reads that may yet ask a second holder */
    uint64_t hedge_at_ns;
    struct transfer transfers[HOLDERS];
    struct disk_request disk_request;
    uint8_t sealed[SEALED_MAX_BYTES];
    uint8_t *spare; /* a read's, for that second holder's answer */
};

struct op_pool {
    struct list free, active;
    unsigned active_count[OP_CLASSES];
    unsigned touched; /* the other ops have never been used, and take no memory */
    struct op ops[CLIENT_OPS];
    uint8_t *free_spares[PAGING_OPS]; /* a stack, less one at its start for each active read */
    uint8_t spares[PAGING_OPS][SEALED_MAX_BYTES];
};

void op_pool_init(struct op_pool *pool);
bool op_available(const struct op_pool *pool, enum op_class class);

/* One of its class must be available. */
struct op *op_new(struct paging *paging, const struct op_kind *kind, uint32_t page,
                  uint64_t version);
/* Cancels what is in flight. Its fields stay readable until the next op_new(). */
void op_free(struct op *op);
/* Both free the op. One completes its page_io, and the other keeps that until something changes. */
void op_finish(struct op *op, int error);
void op_park(struct op *op);
/* Completes a page_io that has no op, or no longer has one. */
void op_complete_io(struct paging *paging, struct page_io *io, int error);

/* Of one of its stretch's lenders. */
struct session *op_session(const struct op *op, unsigned holder);

/* Two reads at most may be in flight. */
void op_send(struct op *op, unsigned holder, enum record_type type, uint8_t flags);
void op_cancel(struct op *op, holder_set holders);

/* What the holder has answered to a read. */
const uint8_t *op_buffer(const struct op *op, unsigned holder);
uint8_t op_units_read(const struct op *op, unsigned holder);

/* A `replied` for writes and discards: notes who has acknowledged, and who has refused. */
void op_note_reply(struct op *op, unsigned holder, enum rpp_status status);

void ops_advance_all(struct paging *paging);

/* Has the writes that this holder refused try it again, when they are next looked at. */
void ops_retry_refused(struct paging *paging, struct stretch *stretch, unsigned index);

/* Cancels what is on its way to a holder, and forgets it with its answers and its pages. */
void ops_detach_holder(struct paging *paging, struct stretch *stretch, unsigned index);
/* The same, because its lender says that it has no such lease. */
void ops_lose_holder(struct paging *paging, struct stretch *stretch, unsigned index);
