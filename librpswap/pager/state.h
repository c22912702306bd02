/*
 * The pager's state. One thread has it all. Each file calls only those below it:
 *
 *   pager.c        the order of the work
 *   orders.c       what the program asks for: advice, pins, the budget
 *   faults.c       what a fault does
 *   pagein.c       bringing pages in
 *   pageout.c      sending pages out
 *   replacement.c  which page leaves
 *   automatic.c    when `auto` switches
 *   streams.c      which pages will be needed next
 *   buffers.c      transfers and their memory
 *   pages.c        the page table, and the places that a page goes through
 *
 * No write is lost, because a page is dropped only while it is clean, and a clean page is
 * write-protected: a thread that writes to it waits until the pager has marked it dirty.
 */
#pragma once

#include "cache/adapt.h"
#include "librpswap/os/mapping.h"
#include "librpswap/pager/buffers.h"
#include "librpswap/pager/pages.h"
#include "librpswap/pager/streams.h"
#include "librpswap/rpswap.h"

enum {
    UNPINNED_PAGES_MIN = 16, /* of a budget: enough for any one instruction, several times over */
};

enum replacement_policy {
    REPLACE_AUTO,
    REPLACE_FIFO,
    REPLACE_LRU,
    REPLACE_MRU,
    REPLACEMENT_POLICIES,
};

struct replacement {
    enum replacement_policy policy, in_force; /* they differ under `auto` */
    uint32_t next_block;                      /* to look at */
    int64_t looks_owed;                       /* in pages */
    rpswap_chooser *chooser;
    void *context;
};

struct automatic {
    struct adapt adapt;
    struct adapt rehearsal; /* one is under way while this is ADAPT_TRYING */
    uint8_t *kept;          /* a bit for each page that was in the pool when it began */
};

/* The parts of the budget, in pages. They follow from what pins leave of it. */
struct shares {
    uint32_t unpinned;
    uint32_t fresh;   /* kept from the policy */
    uint32_t spare;   /* kept free, so that a fault need not wait for a write */
    uint32_t batch;   /* may leave early, with their neighbours */
    uint32_t reading; /* the most that may be on their way in */
    uint32_t window;  /* the most that one stream reads ahead */
};

struct pager {
    struct mapping *mapping;
    struct export *export;
    struct pages pages;
    uint32_t budget, pinned; /* in pages; one that has pins may not have come yet */
    struct shares shares;
    struct replacement replacement;
    struct automatic automatic;
    struct streams read_streams, write_streams;
    struct buffers reads, writes;
    uint32_t last_victim;
    bool newest_first;  /* for the next wanted page */
    bool hints_turn;    /* to be read before that page */
    int write_error;    /* of the last write, until the next tick: nothing is written meanwhile */
    struct list orders; /* those that wait */
    struct rpswap_counters counters;
};

static inline uint32_t count_in(const struct pager *pager, enum page_place place)
{
    return pager->pages.in[place].count;
}

static inline uint32_t free_pages(const struct pager *pager)
{
    return (uint32_t)excess(pager->budget, pages_held(&pager->pages));
}
