/*
 * phases CACHE_MIB SEED >TRACE: a trace that alternates loops, which MRU suits, with hot sets,
 * which LRU suits. A loop reads 1.5 times the cache in order. A hot set is half the cache, read at
 * random, and lies in a new place each time. Every page is written once at the start.
 */
#include "base/trace.h"
#include "tests/bench/draw.h"
#include "tests/bench/rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    PACKED_BYTES = PAGE_BYTES / 2,
    ALTERNATIONS = 4,
    PHASE_CACHEFULS = 40,
    REQUEST_US = 100,
};

static struct trace_coder coder;

static void put_bytes(const uint8_t *bytes, size_t size)
{
    if (fwrite(bytes, 1, size, stdout) != size)
        rig_fail("phases", "cannot write the trace");
}

static void put_header(void)
{
    uint8_t bytes[TRACE_HEADER_BYTES];
    struct writer writer = {.at = bytes, .left = sizeof(bytes)};

    trace_write_header(&writer, &coder);
    put_bytes(bytes, sizeof(bytes));
}

static void put(enum trace_kind kind, uint64_t page)
{
    uint8_t bytes[TRACE_RECORD_MAX_BYTES];
    struct writer writer = {.at = bytes, .left = sizeof(bytes)};
    struct trace_record record = {
        .kind = kind,
        .packed_bytes = PACKED_BYTES,
        .page = (uint32_t)page,
        .time_us = coder.time_us + REQUEST_US,
    };

    trace_write(&writer, &coder, &record);
    put_bytes(bytes, (size_t)(writer.at - bytes));
}

int main(int argc, char **argv)
{
    uint64_t cache_mib = argc == 3 ? strtoull(argv[1], NULL, 10) : 0;

    if (cache_mib == 0 || cache_mib > 1024) {
        fputs("usage: phases CACHE_MIB SEED >TRACE, with a cache of 1 to 1024 MiB\n", stderr);
        return 2;
    }
    uint64_t draws = strtoull(argv[2], NULL, 10) << 32,
             cache_pages = cache_mib * MIB / PACKED_BYTES;
    uint64_t loop_pages = cache_pages * 3 / 2, hot_pages = cache_pages / 2;
    uint64_t phase_reads = PHASE_CACHEFULS * cache_pages;

    coder.device_pages = (uint32_t)(loop_pages + ALTERNATIONS * hot_pages);
    put_header();
    for (uint64_t page = 0; page < coder.device_pages; page++)
        put(TRACE_WRITE, page);
    for (uint64_t turn = 0; turn < ALTERNATIONS; turn++) {
        for (uint64_t i = 0; i < phase_reads; i++)
            put(TRACE_READ, i % loop_pages);
        for (uint64_t i = 0; i < phase_reads; i++)
            put(TRACE_READ, loop_pages + turn * hot_pages + draw(draws++) % hot_pages);
    }
    put(TRACE_END, 0);
    return fflush(stdout) ? 1 : 0;
}
