#include "librpswap/pager/pager.h"

#include "librpswap/pager/automatic.h"
#include "librpswap/pager/pagein.h"
#include "librpswap/pager/pageout.h"
#include "librpswap/pager/replacement.h"

int pager_init(struct pager *pager, struct mapping *mapping, struct export *export,
               uint32_t page_count, uint64_t budget_pages, enum replacement_policy policy)
{
    *pager = (struct pager){.mapping = mapping, .export = export};
    list_init(&pager->orders);
    replacement_init(&pager->replacement, policy);
    orders_set_budget(pager, budget_pages);

    int error = pages_init(&pager->pages, page_count);

    if (!error)
        error = automatic_init(&pager->automatic, page_count);
    if (!error)
        error = buffers_init(&pager->reads, TRANSFER_READ);
    return error ? error : buffers_init(&pager->writes, TRANSFER_WRITE);
}

void pager_free(struct pager *pager)
{
    pages_free(&pager->pages);
    automatic_free(&pager->automatic);
    buffers_free(&pager->reads);
    buffers_free(&pager->writes);
}

/* Reads go first, so that room is made while they are on their way. */
void pager_run(struct pager *pager)
{
    uint64_t evicted;
    int ending;

    do {
        evicted = pager->counters.pages_evicted;
        ending = pager->export->error;
        pagein_run(pager);
        pageout_run(pager);
    } while (pager->counters.pages_evicted != evicted || pager->export->error != ending ||
             !list_empty(&pager->reads.finished) || !list_empty(&pager->writes.finished));
    orders_run(pager);
    replacement_look(pager);
}

void pager_tick(struct pager *pager)
{
    pager->write_error = 0;
    pagein_tick(pager);
    orders_tick(pager);
}
