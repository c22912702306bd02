/* A region is the pages of one lease. This has the rules by which they change. */
#pragma once

#include "base/list.h"
#include "rpsrvd/store/store.h"

struct page_session;
struct serving;

/* What some regions hold between them. */
struct usage {
    uint64_t charged_bytes; /* of the elastic ones, by store_charge() */
    uint64_t stored_bytes;
};

struct region {
    struct page_session *owner; /* NULL once released */
    struct keyspace keyspace;   /* its id is the lease's */
    struct usage *usage;        /* that it counts in, or NULL */
    uint32_t stretch, pages;
    bool elastic;    /* its pages count against its owner's quota */
    uint64_t ticket; /* what another lender must show to feed it */
    struct forward *forward;
    struct list link; /* among those being emptied */
    uint64_t touched; /* a bit for each 64th of it that has ever had an entry */
    uint32_t emptied_pages;
};

/* False if there are too many. */
bool region_can_open(const struct serving *serving);
/* `region` must be zeroed. Gives it an id and a ticket. */
void region_open(struct region *region, struct page_session *owner, uint32_t stretch,
                 uint32_t pages, bool elastic);
/* From now on it counts in `usage`, which may be NULL, and no longer where it did. */
void region_count_in(struct region *region, struct usage *usage);
/* Its pages go a few at a time. The caller keeps `region` until the event `emptied`. */
void region_release(struct region *region);
/* Of a released region that has entries: removes the last page that may be left, if it is there. */
void region_empty_one(struct region *region, struct store *store);
/* Returns NULL if there is none, or it has been released. */
struct region *region_find(const struct serving *serving, uint32_t id);

/* `region` may be NULL, for a request that names none of the requester's. */
enum rpp_status region_write(struct region *region, const struct record *request,
                             const uint8_t *sealed, uint64_t *receipt);
enum rpp_status region_discard(struct region *region, const struct record *request);
enum rpp_status region_read(struct region *region, const struct record *request,
                            const uint8_t **sealed, uint8_t *units);

/* How many pages a bit of `touched` stands for. */
static inline uint32_t region_part_pages(const struct region *region)
{
    return (region->pages - 1) / 64 + 1;
}

static inline bool region_is_touched(const struct region *region, uint32_t page)
{
    return region->touched >> page / region_part_pages(region) & 1;
}
