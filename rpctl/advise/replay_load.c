/* Turns a trace file into the steps of a replay. */
#include "rpctl/advise/replay.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    ZEROS_PACKED_BYTES = 32, /* about what lz4 makes of them */
};

struct source {
    FILE *file;
    uint64_t taken_bytes;
    struct reader reader;
    uint8_t window[64 * KIB];
};

/* Afterwards the reader has a whole record, unless the file has no more. */
static struct reader *refill(struct source *source)
{
    struct reader *reader = &source->reader;

    if (reader->left >= TRACE_RECORD_MAX_BYTES || feof(source->file) || ferror(source->file))
        return reader;
    memmove(source->window, reader->at, reader->left);

    size_t got = fread(source->window + reader->left, 1, sizeof(source->window) - reader->left,
                       source->file);

    reader->at = source->window;
    reader->left += got;
    source->taken_bytes += got;
    return reader;
}

static int add_step(struct replay *replay, const struct trace_record *record)
{
    static const uint8_t ops[] = {[TRACE_READ] = PAGE_READ,
                                  [TRACE_WRITE] = PAGE_WRITE,
                                  [TRACE_DISCARD] = PAGE_DISCARD,
                                  [TRACE_FLUSH] = PAGE_FLUSH};
    size_t count = replay->step_count;

    if ((count & (count - 1)) == 0) {
        struct step *more = reallocarray(replay->steps, max_u64(2 * count, 1), sizeof(*more));

        if (!more)
            return -ENOMEM;
        replay->steps = more;
    }
    replay->steps[replay->step_count++] =
        (struct step){record->page, (uint16_t)max_u64(record->packed_bytes, ZEROS_PACKED_BYTES),
                      ops[record->kind], record->together};
    replay->reads += record->kind == TRACE_READ;
    replay->writes += record->kind == TRACE_WRITE;
    return 0;
}

static int read_steps(struct replay *replay, struct source *source, uint64_t limit)
{
    struct trace_coder coder;
    struct trace_record record;
    int error = trace_read_header(refill(source), &coder);

    while (!error && (error = trace_read(refill(source), &coder, &record)) == 0) {
        replay->time_us = record.time_us;
        replay->dropped += record.dropped;
        if (record.kind == TRACE_END)
            return refill(source)->left ? -EBADMSG : 0;
        if (record.kind == TRACE_GAP || record.failed)
            continue;
        replay->limited = replay->step_count == limit;
        if (replay->limited)
            return 0;
        error = add_step(replay, &record);
    }
    replay->truncated = error == -ENODATA;
    return replay->truncated ? 0 : error;
}

static int compare_keys(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

/* Sorts keys that hold a page above, and the index of its step below. */
static int rank_pages(struct replay *replay)
{
    uint64_t *keys = calloc(replay->step_count + 1, sizeof(*keys));
    uint64_t largest_bytes = 0;
    size_t count = 0;

    if (!keys)
        return -ENOMEM;
    for (size_t i = 0; i < replay->step_count; i++)
        if (replay->steps[i].op != PAGE_FLUSH)
            keys[count++] = (uint64_t)replay->steps[i].page << 32 | i;
    qsort(keys, count, sizeof(*keys), compare_keys);
    for (size_t i = 0; i < count; i++) {
        struct step *step = &replay->steps[(uint32_t)keys[i]];

        step->page = replay->pages;
        if (step->op != PAGE_DISCARD)
            largest_bytes = max_u64(largest_bytes, step->packed_bytes);
        if (i + 1 < count && keys[i + 1] >> 32 == keys[i] >> 32)
            continue;
        replay->pages++;
        replay->stored_pages += largest_bytes > 0;
        replay->packed_bytes += largest_bytes;
        largest_bytes = 0;
    }
    free(keys);
    return 0;
}

static int explain(int error, const char *path, uint64_t offset, struct problem *problem)
{
    if (error == -EILSEQ)
        return problem_set(problem, error, "%s is not a trace; 'rpctl trace' records one", path);
    if (error == -EPROTONOSUPPORT)
        return problem_set(problem, error, "%s is a trace of another version; try a newer rpctl",
                           path);
    if (error == -EBADMSG)
        return problem_set(problem, error, "%s is damaged at byte %" PRIu64, path, offset);
    return problem_set(problem, error, "cannot read %s: %s", path, strerror(-error));
}

int replay_load(struct replay *replay, const char *path, uint64_t limit, struct problem *problem)
{
    struct source source = {.file = fopen(path, "re")};

    *replay = (struct replay){0};
    if (!source.file)
        return explain(-errno, path, 0, problem);
    source.reader.at = source.window;

    int error = read_steps(replay, &source, limit);

    if (ferror(source.file))
        error = errno ? -errno : -EIO;
    fclose(source.file);
    if (!error)
        error = rank_pages(replay);
    return error ? explain(error, path, source.taken_bytes - source.reader.left, problem) : 0;
}

void replay_free(struct replay *replay)
{
    free(replay->steps);
}
