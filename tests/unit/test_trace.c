/* Users keep traces, so these bytes must always mean these records. */
#include "base/trace.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static const char version_1[] = "RPSTRACE\x00\x01\x10\x00\x00\x00\x40\x00"
                                "\x01\x05\xd8\x04\x80\x20"
                                "\x08\x00\x01\x00"
                                "\x12\xc8\x01\x02"
                                "\x04\x01\xe8\x07"
                                "\x03\x00"
                                "\x05\x02";

static const struct trace_record records[] = {
    {TRACE_WRITE, .time_us = 5, .page = 300, .packed_bytes = 4096},
    {TRACE_READ, .together = true, .time_us = 5, .page = 299},
    {TRACE_DISCARD, .failed = true, .time_us = 205, .page = 300},
    {TRACE_GAP, .time_us = 206, .dropped = 1000},
    {TRACE_FLUSH, .time_us = 206},
    {TRACE_END, .time_us = 208},
};

enum {
    FILE_BYTES = sizeof(version_1) - 1,
    DEVICE_PAGES = 16384,
};

static void records_are_written_as_version_1(void **state)
{
    uint8_t bytes[FILE_BYTES];
    struct writer writer = {.at = bytes, .left = sizeof(bytes)};
    struct trace_coder coder = {.device_pages = DEVICE_PAGES};

    (void)state;
    trace_write_header(&writer, &coder);
    for (size_t i = 0; i < ARRAY_LEN(records); i++)
        trace_write(&writer, &coder, &records[i]);
    assert_false(writer.failed || writer.left);
    assert_memory_equal(bytes, version_1, FILE_BYTES);
}

static void version_1_is_read_as_its_bytes_arrive(void **state)
{
    struct reader reader = {.at = (const uint8_t *)version_1, .left = TRACE_HEADER_BYTES};
    struct trace_coder coder;
    struct trace_record got;

    (void)state;
    assert_int_equal(trace_read_header(&reader, &coder), 0);
    assert_int_equal(coder.device_pages, DEVICE_PAGES);
    for (size_t i = 0; i < ARRAY_LEN(records); i++) {
        int error;

        while ((error = trace_read(&reader, &coder, &got)) == -ENODATA)
            reader.left++;
        assert_int_equal(error, 0);
        assert_int_equal(got.kind, records[i].kind);
        assert_int_equal(got.together, records[i].together);
        assert_int_equal(got.failed, records[i].failed);
        assert_int_equal(got.time_us, records[i].time_us);
        assert_int_equal(got.page, records[i].page);
        assert_int_equal(got.packed_bytes, records[i].packed_bytes);
        assert_int_equal(got.dropped, records[i].dropped);
    }
    assert_ptr_equal(reader.at, version_1 + FILE_BYTES);
}

static void impossible_records_are_refused(void **state)
{
    static const uint8_t bad[][12] = {
        {0x06},                         /* no such kind */
        {0x20},                         /* no such flag */
        {0x02, 0x00, 0x01},             /* before page 0 */
        {0x02, 0x00, 0x80, 0x80, 0x02}, /* just past the device */
        {0x01, 0x00, 0x00, 0x81, 0x20}, /* larger than a page */
        {0x03, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        struct reader reader = {.at = bad[i], .left = sizeof(bad[i])};
        struct trace_coder coder = {.device_pages = DEVICE_PAGES};
        struct trace_record record;

        assert_int_equal(trace_read(&reader, &coder, &record), -EBADMSG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_are_written_as_version_1),
        cmocka_unit_test(version_1_is_read_as_its_bytes_arrive),
        cmocka_unit_test(impossible_records_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
