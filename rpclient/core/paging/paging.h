/*
 * The half of the client's core that moves pages. It needs only the page map and each stretch's
 * holders, and knows nothing of how those are chosen. Each file calls only those below it:
 *
 *   paging.c    the layer: queues, deadlines and the disk's turn
 *   takeover.c  starting the saved state, or going on from it
 *   pass.c      fills that the client does itself, page by page
 *   fill.c      starting and finishing a fill
 *   read.c, write.c
 *   op.c        a page on its way to or from its holders
 *   stretch.c   a stretch's holders
 *   session.c   the data path to one lender
 *   page_map.c, keyring.c
 *
 * Placement may read this state, but changes it only through these files' headers. Paging never
 * calls back. It records an event with stretch_changed() or context_changed(), and goes on.
 */
#pragma once

#include "base/histogram.h"
#include "base/layer.h"
#include "rpclient/core/paging/keyring.h"
#include "rpclient/core/paging/op.h"
#include "rpclient/core/paging/session.h"
#include "rpclient/core/paging/stretch.h"

enum {
    FILLS_MAX = 4,
};

struct paging_stats {
    uint64_t reads, writes, discards;
    uint64_t read_errors, write_errors, bad_pages, hedged_reads;
    uint64_t sealed_pages, sealed_bytes;
    uint64_t rejected_datagrams;
    uint64_t roomless_writes; /* those that failed for lack of room */
    struct histogram read_latency, write_latency;
};

struct paging {
    struct layer layer; /* the backing store */
    struct context *context;

    /* What could not be rebuilt: where each page is, and the roots of its key. */
    struct page_map map;
    struct stretch *stretches;
    uint32_t stretch_count;
    struct keyring keyring;

    /* After a takeover. */
    uint32_t checks_left; /* the last so many stretches have yet to be looked at */
    uint32_t damaged_stretches;

    /* Events for placement. */
    uint32_t first_changed; /* an index plus one, or 0 */
    bool overtaken;         /* a lender holds a page that this run did not write */

    struct list open_sessions;
    struct session *sessions[SESSIONS_PER_CLIENT]; /* the first is always NULL */
    enum disk_state disk_state;
    bool disk_has_work; /* requests were submitted since it last ran */
    struct stretch *filling[FILLS_MAX];

    struct list incoming, reads, writes; /* page_ios that have yet to get an op */
    struct list parked;                  /* those whose holders are all out of reach */
    struct list unhedged;                /* ops */
    uint64_t expiry_ns;                  /* no write or discard runs out of time before then */
    bool refusing;                       /* a write has, and some stretch still has no target */
    unsigned stalled_reads;              /* ops that wait for a lender whose reads have stalled */
    uint32_t last_source;                /* the session that answered the last read */

    struct paging_stats stats;
    struct batch batch;
    struct op_pool ops;
};

/*
 * `paging` must be zeroed. Returns 0 or -ENOMEM. paging_destroy() is safe after either. Neither
 * touches the saved state: takeover.h has the next step.
 */
int paging_init(struct paging *paging, struct context *context);
void paging_destroy(struct paging *paging);

/* The caller owns the session, and detaches its holders before it removes it. */
void paging_add_session(struct paging *paging, struct session *session);
void paging_remove_session(struct paging *paging, struct session *session);

void paging_receive(struct paging *paging, const uint8_t *bytes, size_t size);

/* Starts and sends what it can, and returns the next deadline. */
uint64_t paging_run(struct paging *paging);
bool paging_has_work(const struct paging *paging);
/* Looks again at every request, now that holders or their liveness have changed. */
void paging_review(struct paging *paging);
/* Another run of this client may have changed any copy. Clears `overtaken`. */
void paging_distrust(struct paging *paging);
/* Fails all that is in flight. The phase must have passed CLIENT_READY. */
void paging_stop(struct paging *paging);

static inline struct stretch *paging_stretch_of(const struct paging *paging, uint32_t page)
{
    return &paging->stretches[page / paging->map.stretch_pages];
}

/* Of a lender's place in the stretch. NULL if that is vacant. */
static inline struct session *paging_session_of(const struct paging *paging,
                                                const struct stretch *stretch, unsigned index)
{
    return paging->sessions[stretch->holders[index].session];
}

static inline bool paging_disk_works(const struct paging *paging)
{
    return paging->context->config.disk && paging->disk_state == DISK_WORKING;
}
