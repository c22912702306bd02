#include "rpctl/advise/replay.h"

#include "base/units.h"

#include <errno.h>
#include <stdlib.h>

enum {
    GROUP_MAX = 1024, /* about what the NBD server can have in flight one way */
};

struct request {
    struct page_io io;
    struct run *run;
};

struct page {
    uint16_t stored_bytes; /* its packed size in the backing store */
    bool busy;
};

struct run {
    struct layer store;
    struct list outstanding; /* at the store */
    struct cache *cache;
    struct trial *trial;
    unsigned pending, pending_reads;
    struct request group[GROUP_MAX];
    uint8_t data[GROUP_MAX][PAGE_BYTES];
    struct page pages[];
};

/* A page's contents here are its packed size, in its first two bytes. */

static uint16_t size_of(const uint8_t *page)
{
    return read_u16(&(struct reader){.at = page, .left = PAGE_BYTES});
}

static void set_size(uint8_t *page, size_t size)
{
    page[0] = (uint8_t)(size >> 8);
    page[1] = (uint8_t)size;
}

static size_t pack(const uint8_t page[PAGE_BYTES], uint8_t packed[PAGE_BYTES])
{
    set_size(packed, size_of(page));
    return size_of(page);
}

static void unpack(const uint8_t *packed, size_t size, uint8_t page[PAGE_BYTES])
{
    (void)packed;
    set_size(page, size);
}

static const struct cache_codec sizes_only = {pack, unpack};

/* The backing store. */

static void store_submit(struct layer *layer, struct page_io *io)
{
    list_append(&container_of(layer, struct run, store)->outstanding, &io->link);
}

static uint32_t store_next_used(struct layer *layer, uint32_t first, uint32_t end)
{
    (void)layer;
    (void)end;
    return first;
}

static void store_complete(struct run *run, struct page_io *io)
{
    struct page *page = &run->pages[io->page];

    if (io->op == PAGE_READ) {
        run->trial->pages_read++;
        io->packed_bytes = page->stored_bytes ? page->stored_bytes : PAGE_BYTES;
        set_size(io->data, io->packed_bytes);
    } else if (io->op == PAGE_WRITE) {
        run->trial->pages_written++;
        io->packed_bytes = page->stored_bytes = size_of(io->data);
    }
    io->done(io, 0);
}

/* What the completions submit belongs to the next one. */
static void round_trip(struct run *run)
{
    const struct list *last = run->outstanding.prev;

    run->trial->round_trips += run->pending > 0;
    run->trial->read_round_trips += run->pending_reads > 0;
    for (bool more = true; more;) {
        struct list *link = list_pop(&run->outstanding);

        more = link != last;
        store_complete(run, container_of(link, struct page_io, link));
    }
}

/* The requests. */

static void on_done(struct page_io *io, int error)
{
    struct run *run = container_of(io, struct request, io)->run;

    (void)error;
    run->pending--;
    run->pending_reads -= io->op == PAGE_READ;
    if (io->op != PAGE_FLUSH)
        run->pages[io->page].busy = false;
}

static void submit(struct run *run, const struct step *step)
{
    struct request *request = &run->group[run->pending];
    struct layer *top = cache_layer(run->cache);

    *request = (struct request){
        {.op = step->op, .page = step->page, .data = run->data[run->pending], .done = on_done},
        run};
    set_size(request->io.data, step->packed_bytes);
    /* It may have been written before the trace began. */
    if (step->op == PAGE_READ)
        run->pages[step->page].stored_bytes = step->packed_bytes;
    if (step->op != PAGE_FLUSH)
        run->pages[step->page].busy = true;
    run->pending++;
    run->pending_reads += step->op == PAGE_READ;
    top->submit(top, &request->io);
}

/* Runs until all is quiet. Returns false if the cache has left a request unanswered. */
static bool settle(struct run *run)
{
    for (;;) {
        do
            cache_run(run->cache, 0);
        while (cache_has_work(run->cache));
        if (list_empty(&run->outstanding))
            return run->pending == 0;
        round_trip(run);
    }
}

static bool joins_group(const struct run *run, const struct step *step)
{
    return step->together && run->pending < GROUP_MAX &&
           (step->op == PAGE_FLUSH || !run->pages[step->page].busy);
}

static bool play(struct run *run, const struct replay *replay)
{
    struct trial *trial = run->trial;

    cache_resize(run->cache);
    cache_set_policy(run->cache, trial->policy);
    cache_set_prefetch(run->cache, trial->prefetch);
    for (size_t i = 0; i < replay->step_count; i++) {
        if ((i == 0 || !joins_group(run, &replay->steps[i])) && !settle(run))
            return false;
        submit(run, &replay->steps[i]);
    }
    if (!settle(run))
        return false;
    trial->status = cache_status(run->cache);
    trial->waiting_reads = replay->reads - trial->status.stats.hits;
    return true;
}

int replay_run(const struct replay *replay, struct trial *trial, struct problem *problem)
{
    /* A cache that holds the trace several times over acts like any larger one. */
    uint64_t budget_bytes =
        min_u64(trial->cache_bytes, 3 * replay->packed_bytes + replay->pages * KIB + 64 * MIB);
    struct run *run = calloc(1, sizeof(*run) + (replay->pages + 1UL) * sizeof(struct page));
    int error = 0;

    if (!run)
        return problem_set(problem, -ENOMEM, "out of memory");
    run->store = (struct layer){store_submit, store_next_used};
    list_init(&run->outstanding);
    run->trial = trial;
    run->cache = cache_new(&run->store, &sizes_only, budget_bytes);
    if (!run->cache || cache_prepare(run->cache, budget_bytes, false) < 0)
        error = problem_set(problem, -ENOMEM, "there is not enough memory to try a cache of %s",
                            size_format(trial->cache_bytes).text);
    else if (!play(run, replay))
        error = problem_set(problem, -EDEADLK, "a %s cache of %s stalled; please report this bug",
                            cache_policy_names[trial->policy], size_format(budget_bytes).text);
    cache_free(run->cache);
    free(run);
    return error;
}
