/* Requests at the edges: the largest, the invalid, the failing, and clients that misbehave. */
#include "rpclient/nbd/pool.h"
#include "tests/unit/nbd_rig.h"

#include <errno.h>
#include <sys/socket.h>

#define SIZE_BYTES (5 * GIB)

#define COMMAND(kind, at, size)                                                                    \
    ((struct nbd_command){.type = (kind), .offset = (at), .length = (uint32_t)(size)})

static struct rig rig;
static int client;
static uint8_t pattern[NBD_PAYLOAD_MAX_BYTES + 1], got[NBD_PAYLOAD_MAX_BYTES];

static uint32_t call(uint16_t type, uint64_t offset, uint64_t length)
{
    return rig_call(&rig, client, COMMAND(type, offset, length), type == NBD_WRITE ? pattern : got);
}

static void expect_pattern(uint64_t offset, size_t length)
{
    assert_int_equal(call(NBD_READ, offset, length), NBD_OK);
    assert_int_equal(memcmp(got, pattern, length), 0);
}

static void expect_zeros(uint64_t offset, size_t length)
{
    assert_int_equal(call(NBD_READ, offset, length), NBD_OK);
    assert_true(got[0] == 0 && memcmp(got, got + 1, length - 1) == 0);
}

static void restart_impatient(void)
{
    rig_stop(&rig);
    rig_start(&rig, SIZE_BYTES, 20 * MILLISECOND, 1);
    client = rig_connect(&rig, false);
}

static void the_largest_unaligned_request(void **state)
{
    uint64_t offset = 4 * GIB - MIB + 1;

    (void)state;
    assert_int_equal(call(NBD_WRITE, offset, 32 * MIB), NBD_OK);
    expect_pattern(offset, 32 * MIB);
    expect_zeros(offset - 1, 1);
    expect_zeros(offset + 32 * MIB, PAGE_BYTES);
}

static void a_huge_trim_visits_only_used_pages(void **state)
{
    (void)state;
    assert_int_equal(call(NBD_WRITE, 0, 2 * PAGE_BYTES), NBD_OK);
    assert_int_equal(call(NBD_WRITE, 3 * GIB, MIB), NBD_OK);
    assert_int_equal(call(NBD_TRIM, 100, UINT32_MAX), NBD_OK);
    assert_int_equal(rig.memory.done[PAGE_DISCARD], 1 + MIB / PAGE_BYTES);
    expect_pattern(0, 100);
    expect_zeros(100, 2 * PAGE_BYTES);
    expect_zeros(3 * GIB, MIB);
}

static void invalid_requests_change_nothing(void **state)
{
    struct nbd_command flagged = COMMAND(NBD_WRITE, 0, 5000);

    (void)state;
    flagged.flags = NBD_NO_HOLE;
    assert_int_equal(rig_call(&rig, client, flagged, pattern), NBD_EINVAL);
    assert_int_equal(call(NBD_WRITE, SIZE_BYTES - 1, 2), NBD_ENOSPC);
    assert_int_equal(call(NBD_WRITE, UINT64_MAX, 2), NBD_ENOSPC);
    assert_int_equal(call(NBD_WRITE, 0, 32 * MIB + 1), NBD_EINVAL);
    assert_int_equal(call(NBD_WRITE_ZEROES, SIZE_BYTES, 1), NBD_ENOSPC);
    assert_int_equal(call(NBD_READ, SIZE_BYTES - 1, 2), NBD_EINVAL);
    assert_int_equal(call(NBD_READ, 0, 32 * MIB + 1), NBD_EINVAL);
    assert_int_equal(call(NBD_TRIM, SIZE_BYTES - 1, 2), NBD_EINVAL);
    assert_int_equal(call(77, 0, 1), NBD_EINVAL);
    assert_int_equal(call(NBD_WRITE, 0, 0), NBD_OK);
    assert_int_equal(rig.memory.done[PAGE_WRITE], 0);
    expect_zeros(SIZE_BYTES - 1, 1);
}

static void flush_and_fua_reach_the_layer(void **state)
{
    struct nbd_command write = COMMAND(NBD_WRITE, 0, PAGE_BYTES);

    (void)state;
    assert_int_equal(rig_call(&rig, client, write, pattern), NBD_OK);
    assert_int_equal(rig.memory.done[PAGE_FLUSH], 0);
    write.flags = NBD_FUA;
    assert_int_equal(rig_call(&rig, client, write, pattern), NBD_OK);
    assert_int_equal(rig.memory.done[PAGE_FLUSH], 1);
    assert_int_equal(call(NBD_FLUSH, 0, 0), NBD_OK);
    assert_int_equal(rig.memory.done[PAGE_FLUSH], 2);
}

static void a_bad_page_fails_only_its_requests(void **state)
{
    uint64_t bad = 6 * MIB;
    struct memory_page *page = &rig.memory.pages[bad / PAGE_BYTES];

    (void)state;
    assert_int_equal(call(NBD_WRITE, 0, 8 * MIB), NBD_OK);
    page->error = -EBADMSG;
    assert_int_equal(call(NBD_READ, bad - MIB, 2 * MIB), NBD_EIO);
    assert_int_equal(call(NBD_READ, 0, 8 * MIB), NBD_EIO);
    assert_int_equal(call(NBD_WRITE, bad + 1, 1), NBD_EIO);
    assert_int_equal(call(NBD_TRIM, bad, PAGE_BYTES), NBD_EIO);
    page->error = -ENOSPC;
    assert_int_equal(call(NBD_WRITE, bad, 8 * MIB), NBD_ENOSPC);
    expect_pattern(0, bad);
}

static void a_page_that_fails_mid_reply_ends_the_connection(void **state)
{
    struct memory_page *page = &rig.memory.pages[6 * MIB / PAGE_BYTES];

    (void)state;
    assert_int_equal(call(NBD_WRITE, 0, 8 * MIB), NBD_OK);
    page->error = -EIO;
    page->good_results = 1;
    rig_request(&rig, client, COMMAND(NBD_READ, 0, 8 * MIB));
    assert_int_equal(rig_reply(&rig, client).error, NBD_OK);
    assert_true(rig_await_hang_up(&rig, client) <= 6 * MIB);
    client = rig_connect(&rig, false);
    expect_pattern(0, 6 * MIB);
}

static void reads_pass_stuck_writes(void **state)
{
    (void)state;
    rig.memory.writes_stuck = true;
    rig_request(&rig, client, COMMAND(NBD_WRITE, 0, 2 * MIB));
    rig_send(&rig, client, pattern, 2 * MIB);
    rig_request(&rig, client, COMMAND(NBD_READ, 0, 2 * MIB)); /* must wait, without buffers */
    expect_zeros(GIB, 2 * MIB);

    rig.memory.writes_stuck = false;
    assert_int_equal(rig_reply(&rig, client).error, NBD_OK);
    assert_int_equal(rig_reply(&rig, client).error, NBD_OK);
    rig_receive(&rig, client, got, 2 * MIB);
    assert_int_equal(memcmp(got, pattern, 2 * MIB), 0);
}

static void a_deaf_client_leaves_buffers_for_others(void **state)
{
    int deaf = rig_connect(&rig, false);

    (void)state;
    for (uint64_t i = 0; i < 200; i++)
        rig_request(&rig, deaf, COMMAND(NBD_READ, i * MIB, MIB));
    rig_settle(&rig);
    expect_zeros(GIB, 2 * MIB);
}

static void a_deaf_client_is_dropped_once_in_the_way(void **state)
{
    (void)state;
    restart_impatient();

    int deaf = rig_connect(&rig, false);

    rig_request(&rig, deaf, COMMAND(NBD_READ, 0, 32 * MIB));
    rig_settle(&rig);
    assert_int_equal(call(NBD_WRITE, 0, PAGE_BYTES), NBD_OK);
    assert_true(rig_await_hang_up(&rig, deaf) < 32 * MIB);
}

static void a_stalled_write_is_dropped_once_in_the_way(void **state)
{
    (void)state;
    restart_impatient();

    int stalled = rig_connect(&rig, false);

    rig_request(&rig, stalled, COMMAND(NBD_WRITE, 0, PAGE_BYTES));
    rig_send(&rig, stalled, pattern, 100);
    rig_settle(&rig);
    expect_zeros(0, PAGE_BYTES);
    assert_int_equal(rig_await_hang_up(&rig, stalled), 0);
}

/* Trims that wait for a write must not be given the buffers that the write needs. */
static void waiting_requests_cannot_corner_the_buffers(void **state)
{
    int others[] = {rig_connect(&rig, false), rig_connect(&rig, false)};
    unsigned trims = POOL_SHARE_SLOTS / 64;

    (void)state;
    rig.memory.writes_stuck = true;
    rig_request(&rig, client, COMMAND(NBD_WRITE, GIB, 4 * PAGE_BYTES));
    rig_send(&rig, client, pattern, 4 * PAGE_BYTES);
    rig_request(&rig, client, COMMAND(NBD_WRITE, 0, 2 * MIB));
    rig_settle(&rig);
    for (unsigned i = 0; i < 2 * trims; i++)
        rig_request(&rig, others[i % 2], COMMAND(NBD_TRIM, 0, MIB));
    rig_settle(&rig);

    rig.memory.writes_stuck = false;
    rig_send(&rig, client, pattern, 2 * MIB);
    for (unsigned i = 0; i < 2 * trims; i++)
        assert_int_equal(rig_reply(&rig, others[i % 2]).error, NBD_OK);
}

static void requests_before_a_disconnect_are_answered(void **state)
{
    (void)state;
    rig_request(&rig, client, COMMAND(NBD_READ, 0, MIB));
    rig_request(&rig, client, COMMAND(NBD_DISC, 0, 0));
    assert_int_equal(rig_await_hang_up(&rig, client), NBD_REPLY_BYTES + MIB);

    client = rig_connect(&rig, false);
    rig_request(&rig, client, COMMAND(NBD_READ, 0, MIB));
    rig_send(&rig, client, pattern, NBD_REQUEST_BYTES); /* with no magic number */
    assert_int_equal(rig_await_hang_up(&rig, client), NBD_REPLY_BYTES + MIB);
}

static void clients_that_vanish_leak_nothing(void **state)
{
    (void)state;
    for (unsigned i = 0; i < NBD_CONNECTIONS_MAX + 8; i++) {
        int fd = rig_connect(&rig, false);

        rig_request(&rig, fd, COMMAND(NBD_READ, 0, i % 2 ? MIB : 3 * MIB));
        rig_request(&rig, fd, COMMAND(NBD_WRITE, 4 * MIB + 1, MIB));
        rig_send(&rig, fd, pattern, 1000 * i);
        for (unsigned turn = 0; turn < i; turn++)
            rig_turn(&rig);
        shutdown(fd, SHUT_RDWR);
        rig_settle(&rig);
        assert_int_equal(nbd_server_connections(rig.server), 1);
    }
    assert_int_equal(call(NBD_WRITE, 3 * MIB + 1, 2 * MIB), NBD_OK);
    expect_pattern(3 * MIB + 1, 2 * MIB);
}

static int start(void **state)
{
    (void)state;
    rig_start(&rig, SIZE_BYTES, RIG_PATIENT, 1);
    client = rig_connect(&rig, false);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    rig_stop(&rig);
    return 0;
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_largest_unaligned_request),
        TEST(a_huge_trim_visits_only_used_pages),
        TEST(invalid_requests_change_nothing),
        TEST(flush_and_fua_reach_the_layer),
        TEST(a_bad_page_fails_only_its_requests),
        TEST(a_page_that_fails_mid_reply_ends_the_connection),
        TEST(reads_pass_stuck_writes),
        TEST(a_deaf_client_leaves_buffers_for_others),
        TEST(a_deaf_client_is_dropped_once_in_the_way),
        TEST(a_stalled_write_is_dropped_once_in_the_way),
        TEST(waiting_requests_cannot_corner_the_buffers),
        TEST(requests_before_a_disconnect_are_answered),
        TEST(clients_that_vanish_leak_nothing),
    };

    rng_fill(&(struct rng){1}, pattern, sizeof(pattern));
    return cmocka_run_group_tests(tests, NULL, NULL);
}
