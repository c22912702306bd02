/*
 * Sums a table that is eight times its budget, and checks entries at random.
 *
 *     cc main.c $(pkg-config --cflags --libs rpswap)
 *     ./a.out 'nbd+unix:///?socket=client.nbd'
 */
#include <inttypes.h>
#include <rpswap.h>
#include <stdio.h>

#define SIZE_BYTES ((size_t)128 << 20)
#define ENTRIES    (SIZE_BYTES / sizeof(uint64_t))

static int is_intact(uint64_t *table)
{
    uint64_t sum = 0;

    for (uint64_t i = 0; i < ENTRIES; i++)
        table[i] = 2 * i + 1;
    for (uint64_t i = 0; i < ENTRIES; i++)
        sum += table[i];
    for (uint64_t i = 0, at = 0; i < 10000; i++, at = (at + 2654435761) % ENTRIES)
        if (table[at] != 2 * at + 1)
            return 0;
    return sum == ENTRIES * ENTRIES;
}

static int fail(const char *why)
{
    fprintf(stderr, "%s\n", why);
    return 1;
}

int main(int argc, char **argv)
{
    struct rpswap_counters counters;
    void *table;

    if (argc != 2)
        return fail("Give the URI of an NBD export of 128 MiB or more.");
    if (rpswap_map(argv[1], SIZE_BYTES, SIZE_BYTES / 8, "auto", &table) < 0)
        return fail(rpswap_error());
    if (!is_intact(table))
        return fail("The table is damaged.");
    if (rpswap_get_counters(table, &counters, sizeof(counters)) < 0 || rpswap_unmap(table) < 0)
        return fail(rpswap_error());
    printf("A table of %zu MiB was intact, with a budget of %" PRIu64 " MiB.\n", SIZE_BYTES >> 20,
           counters.budget_bytes >> 20);
    printf("It took %" PRIu64 " faults, wrote %" PRIu64 " pages and read %" PRIu64 ".\n",
           counters.faults, counters.pages_written, counters.pages_read);
    return 0;
}
