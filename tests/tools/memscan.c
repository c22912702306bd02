/*
 * memscan count|flip PID < BYTES: print how often BYTES occur in the writable memory of a daemon
 * under test. `flip` also changes one bit of each occurrence, as failing RAM would.
 *
 * It reads only pages that exist. Reading the others would create them, and a lender maps as much
 * as its host has.
 */
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    CHUNK_BYTES = 1 << 20,
    PAGEMAP_SWAPPED_BIT = 62, /* and the one above it is for a page in RAM */
    NEEDLE_BYTES = 256,
};

struct scan {
    int memory;
    FILE *pagemap;
    bool flip;
    uint8_t needle[NEEDLE_BYTES];
    size_t needle_bytes;
    unsigned long found;
};

/* Reads a little past the chunk, to see an occurrence that starts in it and ends in the next. */
static void scan_chunk(struct scan *scan, off_t start, off_t end)
{
    static uint8_t chunk[CHUNK_BYTES + NEEDLE_BYTES];
    size_t size = CHUNK_BYTES + scan->needle_bytes - 1;
    if (size > (size_t)(end - start))
        size = (size_t)(end - start);
    if (pread(scan->memory, chunk, size, start) != (ssize_t)size)
        err(1, "read at %#lx", start);
    for (uint8_t *at = chunk;
         (at = memmem(at, size - (size_t)(at - chunk), scan->needle, scan->needle_bytes)); at++) {
        uint8_t flipped = *at ^ 1;
        if (scan->flip && pwrite(scan->memory, &flipped, 1, start + (at - chunk)) != 1)
            err(1, "write");
        scan->found++;
    }
}

static bool next_page_exists(struct scan *scan)
{
    uint64_t entry;
    if (fread(&entry, sizeof entry, 1, scan->pagemap) != 1)
        err(1, "pagemap");
    return entry >> PAGEMAP_SWAPPED_BIT;
}

static void scan_mapping(struct scan *scan, off_t start, off_t end)
{
    if (fseeko(scan->pagemap, start / PAGE_BYTES * (off_t)sizeof(uint64_t), SEEK_SET) < 0)
        err(1, "pagemap");
    for (off_t run_end = start; start < end; start = run_end += PAGE_BYTES) {
        while (run_end < end && next_page_exists(scan))
            run_end += PAGE_BYTES;
        for (; start < run_end; start += CHUNK_BYTES)
            scan_chunk(scan, start, run_end);
    }
}

int main(int argc, char **argv)
{
    if (argc != 3 || (strcmp(argv[1], "count") != 0 && strcmp(argv[1], "flip") != 0))
        errx(2, "usage: memscan count|flip PID < BYTES");
    struct scan scan = {.flip = strcmp(argv[1], "flip") == 0};
    scan.needle_bytes = fread(scan.needle, 1, sizeof scan.needle, stdin);
    if (scan.needle_bytes == 0)
        errx(2, "nothing to look for");

    if (chdir("/proc") < 0 || chdir(argv[2]) < 0)
        err(1, "process %s", argv[2]);
    FILE *maps = fopen("maps", "r");
    scan.memory = open("mem", scan.flip ? O_RDWR : O_RDONLY);
    scan.pagemap = fopen("pagemap", "r");
    if (!maps || !scan.pagemap || scan.memory < 0)
        err(1, "process %s", argv[2]);

    for (char line[8192], *rest; fgets(line, sizeof line, maps);) {
        off_t start = (off_t)strtoull(line, &rest, 16);
        off_t end = (off_t)strtoull(rest + 1, &rest, 16);
        if (strncmp(rest, " rw", 3) == 0)
            scan_mapping(&scan, start, end);
    }
    fclose(scan.pagemap);
    fclose(maps);
    printf("%lu\n", scan.found);
    return 0;
}
