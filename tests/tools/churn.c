/*
 * churn URI POLICY SEED STEPS [FILE]: threads use one region of librpswap at random, and check each
 * word against a model in plain memory. They take STEPS each, and go on while FILE exists. The
 * policy `chooser` is a function that names pages at random.
 *
 * Every thread owns some words of every page, so writes race with evictions all the time. The first
 * word of each page is a counter that they all add to.
 */
#include "librpswap/rpswap.h"
#include "tests/sim/rng.h"

#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    THREADS = 8,
    PAGES = 1024,
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    RUN_PAGES_MAX = 48,
    PIN_PAGES_MAX = 8,
    BUDGET_PAGES_MIN = 16,
    BUDGET_PAGES_MAX = PAGES / 2,
};

struct worker {
    pthread_t thread;
    size_t number;
    struct rng rng;
    int pipe[2];
};

static uint64_t *region, model[PAGES * PAGE_WORDS];
static uint64_t steps;
static const char *gate;

/* When the export goes, a call may notice before a fault does. The end is SIGBUS either way. */
static void must(int error)
{
    if (!error)
        return;
    warnx("%s", rpswap_error());
    for (size_t page = 0; region && page < PAGES; page++)
        __atomic_load_n((volatile uint64_t *)&region[page * PAGE_WORDS], __ATOMIC_RELAXED);
    exit(1);
}

/* Another thread's pins or budget may leave no room. */
static bool had_room(int error)
{
    if (error != -ENOMEM)
        must(error);
    return !error;
}

static void check(size_t word, uint64_t found)
{
    if (found != model[word])
        errx(1, "word %zu of page %zu is %#" PRIx64 ", not %#" PRIx64, word % PAGE_WORDS,
             word / PAGE_WORDS, found, model[word]);
}

static size_t own_word(struct worker *worker, size_t page)
{
    size_t row = 1 + rng_below(&worker->rng, PAGE_WORDS / THREADS - 1);

    return page * PAGE_WORDS + row * THREADS + worker->number;
}

static void visit(struct worker *worker, size_t page, bool writes)
{
    size_t word = own_word(worker, page);

    if (!writes || rng_chance(&worker->rng, 50))
        check(word, region[word]);
    if (writes)
        region[word] = model[word] = rng_next(&worker->rng);
}

static void add_to_counter(size_t page)
{
    __atomic_fetch_add(&region[page * PAGE_WORDS], 1, __ATOMIC_RELAXED);
    __atomic_fetch_add(&model[page * PAGE_WORDS], 1, __ATOMIC_RELAXED);
}

static void walk(struct worker *worker, size_t first, size_t count)
{
    bool upwards = rng_chance(&worker->rng, 50), writes = rng_chance(&worker->rng, 50);

    for (size_t i = 0; i < count; i++)
        visit(worker, upwards ? first + i : first + count - 1 - i, writes);
}

/* The kernel writes one word of each pinned page, and reads it back. */
static void use_pinned(struct worker *worker, size_t first, size_t count)
{
    if (!had_room(rpswap_pin(&region[first * PAGE_WORDS], count * PAGE_BYTES)))
        return;
    for (size_t page = first; page < first + count; page++) {
        size_t word = own_word(worker, page), size = sizeof(uint64_t);
        uint64_t found;

        model[word] = rng_next(&worker->rng);
        if (write(worker->pipe[1], &model[word], size) < 0 ||
            read(worker->pipe[0], &region[word], size) < 0 ||
            write(worker->pipe[1], &region[word], size) < 0 ||
            read(worker->pipe[0], &found, size) < 0)
            err(1, "a system call on pinned page %zu", page);
        check(word, found);
    }
    must(rpswap_unpin(&region[first * PAGE_WORDS], count * PAGE_BYTES));
}

/* It sends a page out, and keeps writing to it while it goes. */
static void race_eviction(size_t page)
{
    add_to_counter(page);
    must(rpswap_advise(&region[page * PAGE_WORDS], PAGE_BYTES, RPSWAP_DONE_WITH));
    for (unsigned i = 0; i < 200; i++)
        add_to_counter(page);
}

static void step(struct worker *worker)
{
    struct rng *rng = &worker->rng;
    size_t page = rng_below(rng, rng_chance(rng, 30) ? PAGES / 16 : PAGES);
    size_t count = min_u64(rng_range(rng, 1, RUN_PAGES_MAX), PAGES - page);
    unsigned choice = rng_below(rng, 100);

    if (choice < 65)
        visit(worker, page, choice < 30);
    else if (choice < 80)
        add_to_counter(page);
    else if (choice < 85)
        race_eviction(page);
    else if (choice < 89)
        walk(worker, page, count);
    else if (choice < 93)
        use_pinned(worker, page, min_u64(count, PIN_PAGES_MAX));
    else if (choice < 99)
        must(rpswap_advise(&region[page * PAGE_WORDS], count * PAGE_BYTES,
                           rng_below(rng, RPSWAP_DONE_WITH + 1)));
    else
        had_room(
            rpswap_resize(region, rng_range(rng, BUDGET_PAGES_MIN, BUDGET_PAGES_MAX) * PAGE_BYTES));
}

static void *work(void *worker)
{
    for (uint64_t i = 0; i < steps || (gate && access(gate, F_OK) == 0); i++)
        step(worker);
    return NULL;
}

static void *choose_at_random(void *rng, void *const candidates[], size_t count)
{
    if (rng_chance(rng, 50))
        return candidates[rng_below(rng, count)];
    return (char *)region + (size_t)rng_below(rng, PAGES + 1) * PAGE_BYTES;
}

static void run_workers(struct rng *rng)
{
    struct worker workers[THREADS];

    for (size_t i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.number = i, .rng = {rng_next(rng)}};
        if (pipe(workers[i].pipe) < 0 ||
            pthread_create(&workers[i].thread, NULL, work, &workers[i]))
            errx(1, "cannot start a thread");
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(workers[i].thread, NULL);
}

static void report(void)
{
    struct rpswap_counters counters;

    must(rpswap_get_counters(region, &counters, sizeof(counters)));
    printf("every word is right, after %" PRIu64 " faults, %" PRIu64 " pages read and %" PRIu64
           " written\n",
           counters.faults, counters.pages_read, counters.pages_written);
    if (counters.pages_read == 0 || counters.write_faults == 0)
        errx(1, "the run was too short to show anything");
    if (counters.pinned_bytes || counters.read_errors || counters.write_errors)
        errx(1, "pins are left, or there were errors");
}

int main(int argc, char **argv)
{
    if (argc != 5 && argc != 6)
        errx(2, "usage: churn URI POLICY SEED STEPS [FILE]");

    bool chooses = strcmp(argv[2], "chooser") == 0;
    struct rng rng = {strtoull(argv[3], NULL, 0)}, chooser_rng = {rng_next(&rng)};
    void *address;

    steps = strtoull(argv[4], NULL, 0);
    gate = argv[5];
    setlinebuf(stdout);
    must(rpswap_map(argv[1], sizeof(model), sizeof(model) / 8, chooses ? NULL : argv[2], &address));
    printf("%s, seed %s: mapped\n", argv[2], argv[3]);
    region = address;
    if (chooses)
        must(rpswap_set_chooser(region, choose_at_random, &chooser_rng));
    run_workers(&rng);
    for (size_t word = 0; word < ARRAY_LEN(model); word++)
        check(word, region[word]);
    report();
    region = NULL;
    must(rpswap_unmap(address));
    return 0;
}
