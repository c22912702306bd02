/*
 * A stretch as paging sees it: who holds it, what is known of each holder, and the fill that is
 * bringing one of them up to date. What a successor needs of it is saved at each change.
 */
#pragma once

#include "proto/wire.h"
#include "rpclient/core/paging/page_map.h"

struct paging;
struct session;

/* One lender's lease on one stretch. The page map says which pages it has. */
struct holder {
    uint32_t lease;
    uint8_t session; /* an index, or 0 if this place is vacant */
    bool mirror;     /* not the stretch's first copy */
    uint64_t ticket; /* lets another lender forward pages to it */
};

enum fill_kind {
    FILL_NONE,
    FILL_FORWARD, /* another lender sends the target its pages */
    FILL_COPY,    /* the client reads them and writes them */
    FILL_SWEEP,   /* the client discards from the target every page that should be zeros */
    FILL_VERIFY,  /* the client reads every page that the target should have */
};

struct fill {
    enum fill_kind kind;
    uint8_t source, target;
    uint32_t next_page, ops; /* of a pass by the client: where it is, and what is in flight */
    uint32_t serial;
    uint64_t retry_at_ns;
};

struct stretch {
    uint32_t index, pages;
    struct holder holders[HOLDERS];
    bool on_disk; /* the disk is a holder too */
    struct fill fill;
    holder_set partial;    /* they lacked pages when last planned, so older ones may yet be sent */
    holder_set damaged;    /* they hold bad pages, which a forward would not replace */
    holder_set unsettled;  /* a forward to them was broken off, and may yet deliver old pages */
    holder_set unswept;    /* they missed discards, and hold pages that nobody wants */
    holder_set unverified; /* another run of this client may have changed their pages */
    holder_set foreign;    /* where they lack a page, they may hold that run's later version */
    holder_set refused; /* elastic ones that have had no room for a write, which may be waiting */
    bool hopeless;      /* placement has found no room, and expects none */
    uint32_t sampled_pages, sampled_units; /* of recent writes; both halve as they outgrow it */
    bool unchecked;        /* its part of the page map is as a predecessor left it */
    bool changed;          /* it is on the list that stretch_next_changed() takes from */
    uint32_t next_changed; /* an index plus one, or 0 */
};

static inline uint64_t stretch_bytes(const struct stretch *stretch)
{
    return (uint64_t)stretch->pages * PAGE_BYTES;
}

void stretch_save(const struct paging *paging, const struct stretch *stretch);
/* Takes what was saved, and leaves it unchecked. Returns false if that is damaged. */
bool stretch_load(const struct paging *paging, struct stretch *stretch);
/* Must come before any use of its pages' entries, other than page_map_get() if it is empty. */
void stretch_check(struct paging *paging, struct stretch *stretch);
/* Whether the counts of its pages can be acted on. */
bool stretch_is_counted(const struct paging *paging, const struct stretch *stretch);

/* Saves it, and tells the planner of an event that concerns this stretch alone. */
void stretch_changed(struct paging *paging, struct stretch *stretch);
/* Takes a stretch that has had such an event, or returns NULL. */
struct stretch *stretch_next_changed(struct paging *paging);

/* A new holder, which has no pages yet. ops_detach_holder() is the reverse. */
void stretch_attach(struct paging *paging, struct stretch *stretch, unsigned index,
                    struct holder holder);
void stretch_attach_disk(struct paging *paging, struct stretch *stretch);
void stretch_promote(const struct paging *paging, struct stretch *stretch, unsigned index);
/* Forgets the holder and its pages. No op may still be on its way to it. */
void stretch_forget(struct paging *paging, struct stretch *stretch, unsigned index);

/* How many stretches are being filled. */
unsigned fills_count(const struct paging *paging);
/* Ends its fill, which has done its work, or else is cancelled. */
void stretch_end_fill(struct paging *paging, struct stretch *stretch);
void stretch_cancel_fill(struct paging *paging, struct stretch *stretch);

/* These lenders may keep a page that should be zeros. */
void stretch_note_unswept(struct paging *paging, uint32_t page, holder_set holders);
/* Another run of this client may have changed any of its copies. */
void stretch_distrust(struct paging *paging, struct stretch *stretch);
/* Brings `partial` up to date, once the planner has had its say. */
void stretch_review(const struct paging *paging, struct stretch *stretch);
/* No fill is left to do: holders that have every page are no longer `damaged` or `foreign`. */
void stretch_trust_whole(const struct paging *paging, struct stretch *stretch);

/* Notes the size of a page that has been written. */
void stretch_sample(const struct paging *paging, struct stretch *stretch, unsigned units);
/* An estimate of what its pages take on a lender. */
uint64_t stretch_contents_bytes(const struct paging *paging, const struct stretch *stretch);

static inline void stretch_set_hopeless(struct stretch *stretch, bool hopeless)
{
    stretch->hopeless = hopeless;
}

/* How many pages the holder lacks that another has. */
uint32_t stretch_missing_pages(const struct paging *paging, const struct stretch *stretch,
                               unsigned index);

/* Sets of its lenders: all, the live ones, and those that falter but have none of the `faults`. */
holder_set stretch_lenders(const struct stretch *stretch);
holder_set stretch_live(const struct paging *paging, const struct stretch *stretch);
holder_set stretch_faltering(const struct paging *paging, const struct stretch *stretch,
                             unsigned faults);

/* These sets may include the disk. */
holder_set stretch_held(const struct stretch *stretch);
holder_set stretch_partial(const struct paging *paging, const struct stretch *stretch);
holder_set stretch_readable(const struct paging *paging, const struct stretch *stretch);
holder_set stretch_writable(const struct paging *paging, const struct stretch *stretch);
/* What a fill may read from, and where a write goes. Lenders that falter are a last resort. */
holder_set stretch_sources(const struct paging *paging, const struct stretch *stretch);
holder_set stretch_targets(const struct paging *paging, const struct stretch *stretch);
