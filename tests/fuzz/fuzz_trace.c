/* Any bytes as a trace. What decodes must be within bounds, and survive a round trip. */
#include "base/trace.h"
#include "tests/fuzz/input.h"

static void check_round_trip(struct trace_coder before, const struct trace_record *record)
{
    uint8_t bytes[TRACE_RECORD_MAX_BYTES];
    struct writer writer = {.at = bytes, .left = sizeof(bytes)};
    struct trace_coder coder = before;
    struct trace_record again;

    trace_write(&writer, &coder, record);

    struct reader reader = {.at = bytes, .left = sizeof(bytes) - writer.left};

    fuzz_check(!writer.failed && trace_read(&reader, &before, &again) == 0 && reader.left == 0);
    fuzz_check(again.kind == record->kind && again.time_us == record->time_us &&
               again.page == record->page && again.packed_bytes == record->packed_bytes &&
               again.dropped == record->dropped);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader reader = {.at = data, .left = size};
    struct trace_coder coder;
    struct trace_record record;

    if (trace_read_header(&reader, &coder) < 0)
        return 0;
    for (struct trace_coder before = coder; !trace_read(&reader, &coder, &record); before = coder) {
        fuzz_check(record.kind > TRACE_DISCARD || record.page < coder.device_pages);
        fuzz_check(record.packed_bytes <= PAGE_BYTES && record.time_us >= before.time_us);
        check_round_trip(before, &record);
    }
    return 0;
}
