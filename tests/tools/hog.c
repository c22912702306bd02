/*
 * hog MIB PASSES [GATE]: dirty MIB of memory, then check and rewrite every word PASSES times.
 * With GATE, it waits after the dirtying until it can read to the end of that file, a FIFO.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    PAGE_WORDS = 512,
    PAGES_PER_MIB = 256,
};

/* Pages rotate through random, half random, repeated-word and zero contents. */
static uint64_t expected(uint64_t page, uint64_t word, uint64_t pass)
{
    uint64_t kind = (page + pass) % 8;
    if (kind == 7)
        return 0;
    if (kind == 6 || (kind >= 3 && word >= PAGE_WORDS / 2))
        return page + pass;
    uint64_t x = (page * PAGE_WORDS + word) ^ (pass << 48);
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31);
}

/* Returns how many words differed from the pass before. No two hogs share a `first` page. */
static uint64_t sweep(uint64_t *words, uint64_t first, uint64_t pages, uint64_t pass)
{
    uint64_t wrong = 0;
    for (uint64_t page = first; page < first + pages; page++) {
        for (uint64_t word = 0; word < PAGE_WORDS; word++, words++) {
            wrong += pass > 0 && *words != expected(page, word, pass - 1);
            *words = expected(page, word, pass);
        }
    }
    return wrong;
}

static void wait_at(const char *gate)
{
    FILE *file = fopen(gate, "r");
    if (!file) {
        perror(gate);
        exit(1);
    }
    while (getc(file) != EOF)
        continue;
    fclose(file);
}

int main(int argc, char **argv)
{
    if (argc != 3 && argc != 4) {
        fputs("usage: hog MIB PASSES [GATE]\n", stderr);
        return 2;
    }
    uint64_t mib = strtoull(argv[1], NULL, 10), passes = strtoull(argv[2], NULL, 10);
    uint64_t pages = mib * PAGES_PER_MIB, first = (uint64_t)getpid() << 24, wrong = 0;
    uint64_t *words =
        mmap(NULL, mib << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (words == MAP_FAILED) {
        perror("hog: mmap");
        return 1;
    }
    sweep(words, first, pages, 0);
    if (argc == 4)
        wait_at(argv[3]);
    for (uint64_t pass = 1; pass <= passes; pass++)
        wrong += sweep(words, first, pages, pass);
    printf("hog: checked %" PRIu64 " MiB, %" PRIu64 " wrong words\n", mib * passes, wrong);
    return wrong != 0;
}
