/*
 * footprint URI POLICY SIZE_MIB BUDGET_MIB: writes and checks a whole region of librpswap, in order
 * and at random, and prints the most memory in bytes that the process had. That counts the pages of
 * the region's file that are not mapped, which VmRSS leaves out.
 */
#include "librpswap/rpswap.h"
#include "tests/sim/rng.h"

#include <err.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    SAMPLE_PAGES = 128,
    RANDOM_VISITS = 4096,
};

static char file_path[64];
static uint64_t budget_bytes, peak_bytes;

static void find_file(void)
{
    glob_t paths;

    if (glob("/proc/self/fd/*", 0, NULL, &paths) != 0)
        errx(1, "cannot list the descriptors");
    for (size_t i = 0; i < paths.gl_pathc; i++) {
        char target[64] = "";

        if (readlink(paths.gl_pathv[i], target, sizeof(target) - 1) > 0 &&
            strstr(target, "memfd:rpswap"))
            snprintf(file_path, sizeof(file_path), "%s", paths.gl_pathv[i]);
    }
    globfree(&paths);
}

static uint64_t bytes_outside_region(void)
{
    FILE *status = fopen("/proc/self/status", "r");
    char line[256];
    uint64_t kib = 0;

    if (!status)
        err(1, "/proc/self/status");
    while (fgets(line, sizeof(line), status))
        if (!strncmp(line, "RssAnon:", 8) || !strncmp(line, "RssFile:", 8))
            kib += strtoull(strchr(line, ':') + 1, NULL, 10);
    fclose(status);
    return kib * KIB;
}

static void sample(void)
{
    struct stat file;

    if (stat(file_path, &file) < 0)
        err(1, "the region's file");

    uint64_t region_bytes = (uint64_t)file.st_blocks * 512;

    if (region_bytes > budget_bytes + PAGE_BYTES) /* the last page may be outside the budget */
        errx(1, "the region has %" PRIu64 " bytes resident", region_bytes);
    peak_bytes = max_u64(peak_bytes, region_bytes + bytes_outside_region());
}

static void visit(uint64_t *region, size_t page, bool checks, bool writes)
{
    static unsigned visits;

    if (checks && region[page * PAGE_WORDS] != page + 1)
        errx(1, "page %zu is wrong", page);
    if (writes) {
        region[page * PAGE_WORDS] = page + 1;
        region[page * PAGE_WORDS + 1] = visits;
    }
    if (visits++ % SAMPLE_PAGES == 0)
        sample();
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: footprint URI POLICY SIZE_MIB BUDGET_MIB");

    size_t page_count = strtoull(argv[3], NULL, 10) * MIB / PAGE_BYTES;
    struct rng rng = {1};
    void *region;

    if (page_count == 0)
        errx(2, "the size must be 1 MiB or more");
    budget_bytes = strtoull(argv[4], NULL, 10) * MIB;
    if (rpswap_map(argv[1], page_count * PAGE_BYTES, budget_bytes, argv[2], &region) < 0)
        errx(1, "%s", rpswap_error());
    find_file();
    for (size_t page = 0; page < page_count; page++)
        visit(region, page, false, true);
    for (size_t page = 0; page < page_count; page++)
        visit(region, page, true, false);
    for (unsigned i = 0; i < RANDOM_VISITS; i++)
        visit(region, rng_below(&rng, page_count), true, true);
    if (rpswap_unmap(region) < 0)
        errx(1, "%s", rpswap_error());
    printf("%" PRIu64 "\n", peak_bytes);
    return 0;
}
