/*
 * job PATTERN MIB PASSES COUNTER: fill MIB of memory, and then check and change one page after
 * another, until it has made as many visits as PASSES over all of it would. With 0 it never ends.
 * It keeps the number of visits in the file COUNTER, as 8 bytes. PATTERN is "sweep", "random", or
 * "idle", which waits for SIGUSR1 and then sweeps.
 */
#include "tests/sim/rng.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    RANDOM_WORDS = PAGE_WORDS / 4, /* so that a page compresses to about a quarter */
    /* Jobs that start together then grow together, as programs that load their data do. */
    BURST_PAGES = 16,
    PAUSE_US = 5000,
};

/* Its words add up to its number. */
struct page {
    uint64_t words[PAGE_WORDS];
};

static void *map(size_t size, int flags, int fd)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, fd, 0);

    if (memory == MAP_FAILED) {
        perror("job: mmap");
        exit(1);
    }
    return memory;
}

static volatile uint64_t *open_counter(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT, 0600);

    if (fd < 0 || ftruncate(fd, sizeof(uint64_t)) < 0) {
        perror(path);
        exit(1);
    }
    return map(sizeof(uint64_t), MAP_SHARED, fd);
}

static uint64_t sum(const struct page *page)
{
    uint64_t total = 0;

    for (size_t i = 0; i < PAGE_WORDS; i++)
        total += page->words[i];
    return total;
}

static void fill(struct page *page, uint64_t number, struct rng *rng)
{
    if (number % BURST_PAGES == 0)
        usleep(PAUSE_US);
    rng_fill(rng, page->words, RANDOM_WORDS * sizeof(uint64_t));
    page->words[0] += number - sum(page);
}

static void visit(struct page *page, uint64_t number)
{
    page->words[0]++;
    page->words[1]--;
    if (sum(page) != number) {
        fputs("job: a page came back wrong\n", stderr);
        exit(1);
    }
}

int main(int argc, char **argv)
{
    uint64_t count = argc == 5 ? strtoull(argv[2], NULL, 10) * MIB / PAGE_BYTES : 0;

    if (count == 0) {
        fputs("usage: job sweep|random|idle MIB PASSES COUNTER\n", stderr);
        return 2;
    }

    uint64_t total = strtoull(argv[3], NULL, 10) * count;
    struct page *pages = map(count * PAGE_BYTES, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    volatile uint64_t *visits = open_counter(argv[4]);
    bool is_random = strcmp(argv[1], "random") == 0;
    struct rng rng = {1};
    sigset_t wake;

    sigemptyset(&wake);
    sigaddset(&wake, SIGUSR1);
    sigprocmask(SIG_BLOCK, &wake, NULL);
    for (uint64_t i = 0; i < count; i++)
        fill(&pages[i], i, &rng);
    *visits = 1;
    while (strcmp(argv[1], "idle") == 0 && sigwaitinfo(&wake, NULL) < 0)
        continue; /* a freeze interrupts it */
    for (uint64_t i = 1; total == 0 || i <= total; *visits = ++i) {
        uint64_t number = is_random ? rng_below(&rng, count) : i % count;

        visit(&pages[number], number);
    }
    return 0;
}
