/*
 * The format of a trace of paging requests, which docs/trace.md describes. Users keep these files:
 * a change takes a new version, and the old ones must still be read.
 */
#pragma once

#include "base/cursor.h"
#include "base/layer.h"

enum {
    TRACE_VERSION = 1,
    TRACE_HEADER_BYTES = 16,
    TRACE_RECORD_MAX_BYTES = 32,
};

enum trace_kind {
    TRACE_READ = 0,
    TRACE_WRITE = 1,
    TRACE_DISCARD = 2,
    TRACE_FLUSH = 3,
    TRACE_GAP = 4, /* requests were dropped here */
    TRACE_END = 5, /* the last record of a whole trace */
};

struct trace_record {
    enum trace_kind kind;
    bool together;         /* nothing completed between the request before and this one */
    bool failed;           /* the request ended in an error */
    uint16_t packed_bytes; /* of a read or write; 0 for zeros */
    uint32_t page;         /* of a read, write or discard */
    uint64_t time_us;      /* since the trace began; it never falls */
    uint64_t dropped;      /* of a gap */
};

/* Each record is coded against those before it. It starts as zeros, but for `device_pages`. */
struct trace_coder {
    uint32_t device_pages, page;
    uint64_t time_us;
};

void trace_write_header(struct writer *writer, const struct trace_coder *coder);
void trace_write(struct writer *writer, struct trace_coder *coder,
                 const struct trace_record *record);

/* Starts `coder`. Returns 0, -EILSEQ if it is no trace, or -EPROTONOSUPPORT for another version. */
int trace_read_header(struct reader *reader, struct trace_coder *coder);

/* Returns 0, -ENODATA if the bytes end too soon, or -EBADMSG. A failure changes only `record`. */
int trace_read(struct reader *reader, struct trace_coder *coder, struct trace_record *record);
