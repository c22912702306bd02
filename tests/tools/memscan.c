/*
 * memscan count|flip PID < BYTES: print how often BYTES occur in the writable memory of a daemon
 * under test. `flip` also changes one bit of each occurrence, as failing RAM would.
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
    CHUNK_BYTES = 1 << 20,
    NEEDLE_BYTES = 256,
};

struct scan {
    int memory;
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
    if (!maps || scan.memory < 0)
        err(1, "process %s", argv[2]);

    for (char line[8192], *rest; fgets(line, sizeof line, maps);) {
        off_t start = (off_t)strtoull(line, &rest, 16);
        off_t end = (off_t)strtoull(rest + 1, &rest, 16);
        if (strncmp(rest, " rw", 3) != 0)
            continue;
        for (; start < end; start += CHUNK_BYTES)
            scan_chunk(&scan, start, end);
    }
    fclose(maps);
    printf("%lu\n", scan.found);
    return 0;
}
