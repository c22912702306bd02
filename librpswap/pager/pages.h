/*
 * The page table: 16 bytes for each page of a region. A page is in one place, and each place but
 * the first is a list, oldest first:
 *
 *     ABSENT -> HINTED -> WANTED                  HINTED is read in runs when there is time;
 *                  |        |                     WANTED at once, and a page at a time
 *                  '--> READING --> LOST
 *                           |
 *        PINNED <------>  FRESH --> POOL --> OUTGOING <-> WRITING
 *                                    |                       |
 *                                    '-------> SPENT <-------'      SPENT -> ABSENT
 *
 * FRESH keeps a page from every policy until the thread that wanted it has had time to use it. A
 * page that is written to on its way out is FRESH again.
 */
#pragma once

#include "librpswap/span.h"

#define NO_PAGE UINT32_MAX

enum {
    PINS_MAX = (1 << 14) - 1,
    PATIENCE_TICKS = 32, /* in the timeout */
    BLOCK_PAGES = 512,
};

enum page_place {
    PAGE_ABSENT,
    PAGE_LOST,
    PAGE_HINTED,
    PAGE_WANTED,
    PAGE_READING, /* from here on, a page counts against the budget */
    PAGE_FRESH,   /* and from here on, it is resident */
    PAGE_POOL,
    PAGE_PINNED,
    PAGE_OUTGOING,
    PAGE_WRITING,
    PAGE_SPENT,
    PAGE_PLACES,
};

struct page {
    union {
        uint32_t older;
        uint32_t left_at; /* while it is ABSENT: the count of evictions when it went */
    };
    uint32_t newer;
    uint32_t checksum; /* of what the export has, if it is `stored` */
    uint32_t place : 4;
    uint32_t pins : 14;
    uint32_t waited_ticks : 6;
    uint32_t awaited : 1; /* a thread sleeps until it comes */
    uint32_t stored : 1;  /* a page that is not is all zeros, or dirty */
    uint32_t dirty : 1; /* it may differ from the last copy made. A clean page is write-protected */
    uint32_t sequential : 1;
    uint32_t busy : 1;      /* it was wanted back at once, and has been in use since */
    uint32_t looked_at : 1; /* since it came, so being mapped means that it has been touched */
};

struct page_list {
    uint32_t oldest, newest, count;
};

struct pages {
    struct page *at;
    uint32_t count;
    struct page_list in[PAGE_PLACES];
    uint16_t *resident_in_block;
};

/* All are absent. Returns 0 or -ENOMEM. Free it in either case. */
int pages_init(struct pages *pages, uint32_t count);
void pages_free(struct pages *pages);

/* To the newest end of a place, which may be where it is. */
void pages_move(struct pages *pages, uint32_t page, enum page_place place);
void pages_move_span(struct pages *pages, struct span span, enum page_place place);
void pages_move_to_oldest(struct pages *pages, uint32_t page, enum page_place place);

/* The page and the neighbours that share its place and are `stored` alike, up to `count_max`. */
struct span pages_run_around(const struct pages *pages, uint32_t page, uint32_t count_max);

/* How many count against the budget. */
uint32_t pages_held(const struct pages *pages);

uint32_t pages_checksum(const uint8_t bytes[PAGE_BYTES]);

static inline bool page_is_resident(const struct page *page)
{
    return page->place >= PAGE_FRESH;
}
