/*
 * regionload LOAD MIB [URI POLICY PERCENT]: runs a load on that much data, in plain memory or in a
 * region of librpswap with PERCENT of it resident. It prints, for the part after the data is set
 * up:
 *
 *     SECONDS FAULTS PAGES_READ PAGES_WRITTEN SWITCHES PROCESSOR_SECONDS RESULT
 *
 * RESULT is a digest of what the load has worked out, so it is the same in any kind of memory.
 */
#include "base/base.h"
#include "librpswap/os/clock.h"
#include "librpswap/rpswap.h"
#include "tests/bench/draw.h"

#include <err.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    HALF_PAGE_WORDS = PAGE_WORDS / 2, /* so much is random in the pages that fio writes */
    LINE_WORDS = 8,
    PANEL_ROWS = 16,
    INSERTION_WORDS = 16,
    LOOP_PASSES = 200,
    RECORD_WORDS = 128,
    REQUESTS_PER_RECORD = 16,
    SCAN_PASSES = 2,
};

struct load {
    const char *name;
    uint64_t (*run)(uint64_t *words, size_t count);
    size_t random_words; /* of each page at the start; with none, the pages are left untouched */
};

static void add_multiple(uint64_t *restrict sum, const uint64_t *restrict row, uint64_t factor,
                         size_t side)
{
    for (size_t j = 0; j < side; j++)
        sum[j] += factor * row[j];
}

/* C += A B, for a panel of A's rows at a time. Each panel goes through all of B. */
static uint64_t multiply(uint64_t *words, size_t count)
{
    size_t side = (size_t)sqrt((double)count / 3) / PANEL_ROWS * PANEL_ROWS;
    uint64_t *a = words, *b = a + side * side, *c = b + side * side, digest = 0;

    for (size_t top = 0; top < side; top += PANEL_ROWS) {
        for (size_t k = 0; k < side; k++)
            for (size_t i = top; i < top + PANEL_ROWS; i++)
                add_multiple(&c[i * side], &b[k * side], a[i * side + k], side);
        for (size_t at = top * side; at < (top + PANEL_ROWS) * side; at++)
            digest += c[at];
    }
    return digest;
}

static void swap(uint64_t *a, uint64_t *b)
{
    uint64_t kept = *a;

    *a = *b;
    *b = kept;
}

/* Hoare's partition. Returns the length of the lower part. */
static size_t partition(uint64_t *words, size_t count)
{
    uint64_t pivot = words[(count - 1) / 2];

    for (size_t low = 0, high = count - 1;; low++, high--) {
        while (words[low] < pivot)
            low++;
        while (words[high] > pivot)
            high--;
        if (low >= high)
            return high + 1;
        swap(&words[low], &words[high]);
    }
}

static void quicksort(uint64_t *words, size_t count)
{
    while (count > INSERTION_WORDS) {
        size_t lower = partition(words, count);

        quicksort(words, lower);
        words += lower;
        count -= lower;
    }
    for (size_t i = 1; i < count; i++)
        for (size_t j = i; j > 0 && words[j - 1] > words[j]; j--)
            swap(&words[j - 1], &words[j]);
}

static uint64_t sort(uint64_t *words, size_t count)
{
    uint64_t digest = 0;

    quicksort(words, count);
    for (size_t i = 1; i < count; i++) {
        if (words[i - 1] > words[i])
            errx(1, "the sort has failed");
        digest += words[i];
    }
    return digest;
}

/* It reads a word of every cache line. */
static uint64_t read_through(const volatile uint64_t *words, size_t count, unsigned passes)
{
    uint64_t digest = 0;

    for (unsigned pass = 0; pass < passes; pass++)
        for (size_t i = 0; i < count; i += LINE_WORDS)
            digest += words[i];
    return digest;
}

static uint64_t loop(uint64_t *words, size_t count)
{
    return read_through(words, count, LOOP_PASSES);
}

static uint64_t scan(uint64_t *words, size_t count)
{
    return read_through(words, count, SCAN_PASSES);
}

/* Keys follow Zipf's law, and are hashed to records of 1 KiB. One request in ten is an update. */
static uint64_t serve_keys(uint64_t *words, size_t count)
{
    size_t records = count / RECORD_WORDS;
    uint64_t digest = 0;

    for (uint64_t i = 0; i < records * REQUESTS_PER_RECORD; i++) {
        uint64_t rank = (uint64_t)pow((double)records, (double)(draw(i) >> 11) * 0x1p-53);
        uint64_t *record = &words[draw(~rank) % records * RECORD_WORDS];

        digest += read_through(record, RECORD_WORDS, 1);
        if (i % 10 == 0)
            record[0] = i;
    }
    return digest;
}

/* It reads as many pages at random as there are. */
static uint64_t read_at_random(uint64_t *words, size_t count)
{
    uint64_t digest = 0;

    for (uint64_t i = 0; i < count / PAGE_WORDS; i++)
        digest += words[draw(i) % count];
    return digest;
}

static const struct load *load_named(const char *name)
{
    static const struct load loads[] = {
        {"matrix", multiply, HALF_PAGE_WORDS}, {"sort", sort, PAGE_WORDS},
        {"loop", loop, HALF_PAGE_WORDS},       {"keys", serve_keys, HALF_PAGE_WORDS},
        {"scan", scan, HALF_PAGE_WORDS},       {"random", read_at_random, HALF_PAGE_WORDS},
        {"untouched", read_at_random, 0},
    };

    for (size_t i = 0; i < ARRAY_LEN(loads); i++)
        if (strcmp(loads[i].name, name) == 0)
            return &loads[i];
    errx(2, "there is no load '%s'", name);
}

static void must(int error)
{
    if (error)
        errx(1, "%s", rpswap_error());
}

static void set_up(uint64_t *words, size_t count, const struct load *load)
{
    for (size_t i = 0; i < count && load->random_words > 0; i++)
        words[i] = i % PAGE_WORDS < load->random_words ? draw(i) : 0;
}

int main(int argc, char **argv)
{
    if (argc != 3 && argc != 6)
        errx(2, "usage: regionload LOAD MIB [URI POLICY PERCENT]");

    const struct load *load = load_named(argv[1]);
    size_t size_bytes = strtoull(argv[2], NULL, 10) * MIB, count = size_bytes / sizeof(uint64_t);
    struct rpswap_counters before = {0}, after = {0};
    bool paged = argc == 6;
    void *words;

    if (paged)
        must(rpswap_map(argv[3], size_bytes, size_bytes * strtoull(argv[5], NULL, 10) / 100,
                        argv[4], &words));
    else
        words = mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (words == MAP_FAILED)
        err(1, "mmap");
    set_up(words, count, load);
    if (paged)
        must(rpswap_get_counters(words, &before, sizeof(before)));

    clock_t began_clocks = clock();
    uint64_t began_ns = clock_now();
    uint64_t digest = load->run(words, count);
    uint64_t took_ns = clock_now() - began_ns;
    clock_t took_clocks = clock() - began_clocks;

    if (paged) {
        must(rpswap_get_counters(words, &after, sizeof(after)));
        must(rpswap_unmap(words));
    }
    printf("%.6f %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %.6f %" PRIx64 "\n",
           (double)took_ns / SECOND, after.faults - before.faults,
           after.pages_read - before.pages_read, after.pages_written - before.pages_written,
           after.policy_switches, (double)took_clocks / CLOCKS_PER_SEC, digest);
    return 0;
}
