/* Takeovers at chosen moments: replay, requests that kill, half-sent replies, and damage. */
#include "rpclient/nbd/recovery.h"
#include "tests/sim/heap.h"
#include "tests/unit/nbd_rig.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SIZE_BYTES (8 * MIB)

enum {
    LARGE_BYTES = LEDGER_PAYLOAD_MAX_BYTES + MIB,
    METADATA_BYTES = offsetof(struct ledger_memory, spool.blocks),
};

static struct rig rig;
static struct ledger_memory *memory;
static int kernel_fd, standby_fd;
static uint8_t data[SIZE_BYTES], got[SIZE_BYTES];
static size_t send_quota_bytes;
static struct ledger_memory uncommitted; /* as the last system call left it */

/* These two take the place of the C library's. */
int sendmmsg(int fd, struct mmsghdr *vmessages, unsigned vlen, int flags)
{
    if (send_quota_bytes == 0) {
        errno = EAGAIN;
        return -1;
    }
    for (size_t i = 0, left = send_quota_bytes; i < vmessages->msg_hdr.msg_iovlen; i++) {
        struct iovec *part = &vmessages->msg_hdr.msg_iov[i];

        part->iov_len = min_u64(part->iov_len, left);
        left -= part->iov_len;
    }

    int result = (int)syscall(SYS_sendmmsg, fd, vmessages, vlen, flags);

    send_quota_bytes -= vmessages->msg_len;
    memcpy(&uncommitted, memory, METADATA_BYTES);
    return result;
}

int recvmmsg(int fd, struct mmsghdr *vmessages, unsigned vlen, int flags, struct timespec *tmo)
{
    int result = (int)syscall(SYS_recvmmsg, fd, vmessages, vlen, flags, tmo);

    memcpy(&uncommitted, memory, METADATA_BYTES);
    return result;
}

static int set_up(void **state)
{
    int fds[NBD_CONNECTIONS_MAX];

    (void)state;
    memory = rig_shared_memory(nbd_ledger_bytes());
    rig_start_with_ledger(&rig, SIZE_BYTES, memory, 1);
    rng_fill(&rig.memory.rng, data, sizeof(data));
    send_quota_bytes = SIZE_MAX;
    kernel_fd = rig_connect(&rig, false);
    assert_int_equal(nbd_server_sockets(rig.server, fds), 1);
    standby_fd = dup(fds[0]);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    rig_stop(&rig);
    close(standby_fd);
    return munmap(memory, nbd_ledger_bytes());
}

static int try_take_over(bool faulted)
{
    const char *why = NULL;
    int error;

    rig_replace_server(&rig);
    IN_CORE(error = nbd_server_resume(rig.server, dup(standby_fd), faulted, &why));
    assert_true(!error == !why);
    return error;
}

static void take_over(bool faulted)
{
    assert_int_equal(try_take_over(faulted), 0);
}

/* Sends the first `sent` bytes of a write at offset 0, whose payload starts at data[cookie]. */
static void begin_write(uint64_t cookie, uint32_t length, size_t sent)
{
    rig_request(&rig, kernel_fd,
                (struct nbd_command){.type = NBD_WRITE, .cookie = cookie, .length = length});
    rig_send(&rig, kernel_fd, data + cookie, sent);
    rig_settle(&rig);
}

static void expect_reply(uint64_t cookie, uint32_t error)
{
    struct nbd_reply reply = rig_reply(&rig, kernel_fd);

    assert_int_equal(reply.cookie, cookie);
    assert_int_equal(reply.error, error);
}

static void expect_silence(void)
{
    rig_settle(&rig);
    assert_true(recv(kernel_fd, got, 1, 0) < 0 && errno == EAGAIN);
}

static void expect_contents(const uint8_t *bytes, uint32_t length)
{
    assert_int_equal(
        rig_call(&rig, kernel_fd, (struct nbd_command){.type = NBD_READ, .length = length}, got),
        0);
    assert_int_equal(memcmp(got, bytes, length), 0);
}

static void store(uint32_t length)
{
    assert_int_equal(
        rig_call(&rig, kernel_fd, (struct nbd_command){.type = NBD_WRITE, .length = length}, data),
        0);
}

/* Replay */

static void overlapping_writes_are_replayed_in_order(void **state)
{
    (void)state;
    send_quota_bytes = 0;
    begin_write(0, PAGE_BYTES, PAGE_BYTES);
    rig.memory.writes_stuck = true;
    /* The first write's entry is used again, so that entries are not in order of arrival. */
    for (uint64_t cookie = 1; cookie <= LEDGER_ENTRIES; cookie++) {
        if (cookie == LEDGER_ENTRIES) {
            send_quota_bytes = SIZE_MAX;
            expect_reply(0, NBD_OK);
        }
        begin_write(cookie, PAGE_BYTES, PAGE_BYTES);
    }
    take_over(false);
    rig.memory.writes_stuck = false;
    for (uint64_t cookie = 1; cookie <= LEDGER_ENTRIES; cookie++)
        expect_reply(cookie, NBD_OK);
    expect_contents(data + LEDGER_ENTRIES, PAGE_BYTES);
}

static void a_call_counts_once_whether_or_not_it_was_committed(void **state)
{
    (void)state;
    for (uint64_t committed = 0; committed <= 1; committed++) {
        begin_write(committed, PAGE_BYTES, 100);
        if (committed)
            uncommitted.cursor = memory->cursor;
        memcpy(memory, &uncommitted, METADATA_BYTES);
        take_over(false);
        rig_send(&rig, kernel_fd, data + committed + 100, PAGE_BYTES - 100);
        expect_reply(committed, NBD_OK);
        expect_contents(data + committed, PAGE_BYTES);
    }
}

static void reading_stops_while_the_ledger_is_full(void **state)
{
    size_t sent = 0;

    (void)state;
    rig.memory.writes_stuck = true;
    begin_write(1, LEDGER_PAYLOAD_MAX_BYTES, LEDGER_PAYLOAD_MAX_BYTES);
    begin_write(2, LEDGER_PAYLOAD_MAX_BYTES, 0);
    for (ssize_t size; (size = send(kernel_fd, data + 2 + sent, 50000, 0)) > 0; rig_settle(&rig))
        sent += (size_t)size;
    assert_in_range(sent, MIB / 4, MIB);
    assert_true(nbd_server_can_leave(rig.server));
    take_over(false);
    rig.memory.writes_stuck = false;
    rig_send(&rig, kernel_fd, data + 2 + sent, LEDGER_PAYLOAD_MAX_BYTES - sent);
    expect_reply(1, NBD_OK);
    expect_reply(2, NBD_OK);
    expect_contents(data + 2, LEDGER_PAYLOAD_MAX_BYTES);
}

static void a_request_fails_at_its_second_fault(void **state)
{
    (void)state;
    rig.memory.writes_stuck = true;
    begin_write(1, PAGE_BYTES, PAGE_BYTES);
    take_over(true);
    for (int i = 0; i < 3; i++)
        take_over(false);
    begin_write(2, PAGE_BYTES, PAGE_BYTES);
    expect_silence();
    take_over(true);
    take_over(false);
    expect_reply(1, NBD_EIO);
    rig.memory.writes_stuck = false;
    expect_reply(2, NBD_OK);
    expect_contents(data + 2, PAGE_BYTES);
}

static void a_failing_write_is_answered_only_after_its_payload(void **state)
{
    (void)state;
    begin_write(1, PAGE_BYTES, 100);
    take_over(true);
    take_over(true);
    expect_silence();
    rig_send(&rig, kernel_fd, data, PAGE_BYTES - 100);
    expect_reply(1, NBD_EIO);
    assert_int_equal(rig.memory.done[PAGE_WRITE], 0);
}

static void a_large_write_passes_through(void **state)
{
    (void)state;
    for (uint64_t cookie = 1; cookie <= 3; cookie++) {
        begin_write(cookie, SIZE_BYTES - 3, MIB);
        assert_false(nbd_server_can_leave(rig.server));
        rig_send(&rig, kernel_fd, data + cookie + MIB, SIZE_BYTES - 3 - MIB);
        expect_reply(cookie, NBD_OK);
        assert_true(nbd_server_can_leave(rig.server));
    }
    expect_contents(data + 3, SIZE_BYTES - 3);
}

static void a_large_write_fails_if_a_takeover_catches_it(void **state)
{
    static const size_t cuts[] = {0, 1, SPOOL_BLOCK_BYTES, LARGE_BYTES - 1, LARGE_BYTES};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(cuts); i++) {
        send_quota_bytes = 0;
        begin_write(1, LARGE_BYTES, cuts[i]);
        take_over(false);
        send_quota_bytes = SIZE_MAX;
        assert_true(nbd_server_can_leave(rig.server));
        rig_send(&rig, kernel_fd, data, LARGE_BYTES - cuts[i]);
        expect_reply(1, NBD_EIO);
        store(LEDGER_PAYLOAD_MAX_BYTES);
        expect_contents(data, LEDGER_PAYLOAD_MAX_BYTES);
    }
}

static void a_large_write_that_is_lost_holds_no_blocks(void **state)
{
    static struct ledger view;
    const char *why;

    (void)state;
    begin_write(1, LARGE_BYTES, 100);
    memcpy(memory, &uncommitted, METADATA_BYTES);
    assert_int_equal(ledger_recover(&view, memory, false, &why), 0);
    for (size_t block = 0; block < SPOOL_BLOCKS; block++)
        assert_int_equal(view.spool.users[block], 0);
}

/* Half-sent replies */

/* Leaves a read's reply cut after `sent` bytes. The server must not turn before a takeover. */
static void begin_read(uint32_t length, size_t sent)
{
    send_quota_bytes = sent;
    rig_request(&rig, kernel_fd,
                (struct nbd_command){.type = NBD_READ, .cookie = 9, .length = length});
    rig_settle(&rig);
    send_quota_bytes = SIZE_MAX;
}

static void a_half_sent_read_is_finished(void **state)
{
    static const size_t cuts[] = {1, 7, 8, 15, 16, 17, 16 + PAGE_BYTES, 100000};

    (void)state;
    store(LARGE_BYTES);
    for (size_t i = 0; i < 2 * ARRAY_LEN(cuts); i++) {
        uint32_t length = i % 2 ? LARGE_BYTES : 100000;

        begin_read(length, cuts[i / 2]);
        take_over(true);
        expect_reply(9, NBD_OK);
        rig_receive(&rig, kernel_fd, got, length);
        assert_int_equal(memcmp(got, data, length), 0);
    }
    expect_silence();
}

static void a_half_sent_error_stays_that_error(void **state)
{
    (void)state;
    rig.memory.pages[0].error = -ENOMEM;
    begin_read(PAGE_BYTES, 9);
    rig.memory.pages[0].error = 0;
    take_over(false);
    expect_reply(9, NBD_ENOMEM);
    expect_silence();
}

static void a_half_sent_write_is_not_done_again(void **state)
{
    (void)state;
    send_quota_bytes = 9;
    begin_write(1, LARGE_BYTES, LARGE_BYTES);
    rig.memory.writes_stuck = true;
    take_over(true);
    take_over(true);
    send_quota_bytes = SIZE_MAX;
    expect_reply(1, NBD_OK);
}

static void a_read_may_fail_until_it_has_promised_success(void **state)
{
    (void)state;
    begin_read(PAGE_BYTES, 7);
    rig.memory.pages[0].error = -EIO;
    take_over(false);
    expect_reply(9, NBD_EIO);

    rig.memory.pages[0].error = 0;
    begin_read(PAGE_BYTES, 8);
    rig.memory.pages[0].error = -EIO;
    take_over(false);
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), 8);
}

static void a_half_sent_read_does_not_kill_for_ever(void **state)
{
    (void)state;
    begin_read(PAGE_BYTES, 100);
    take_over(true);
    take_over(true);
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), 100);
    assert_int_equal(rig.memory.done[PAGE_READ], 1);
}

/* The end of the connection */

static void a_disconnect_survives_a_takeover(void **state)
{
    (void)state;
    rig.memory.writes_stuck = true;
    begin_write(1, PAGE_BYTES, PAGE_BYTES);
    rig_request(&rig, kernel_fd, (struct nbd_command){.type = NBD_DISC});
    rig_settle(&rig);
    take_over(false);
    rig.memory.writes_stuck = false;
    expect_reply(1, NBD_OK);
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), 0);
    assert_int_equal(nbd_server_connections(rig.server), 0);
}

static void garbage_ends_the_connection(void **state)
{
    (void)state;
    rig_send(&rig, kernel_fd, data, PAGE_BYTES);
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), 0);
}

static void too_many_requests_end_the_connection(void **state)
{
    (void)state;
    for (int i = 0; i <= LEDGER_ENTRIES; i++)
        rig_request(&rig, kernel_fd, (struct nbd_command){.type = NBD_FLUSH});
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), LEDGER_ENTRIES * NBD_REPLY_BYTES);
}

static void an_end_in_the_middle_of_a_write_is_noticed(void **state)
{
    (void)state;
    begin_write(1, PAGE_BYTES, 100);
    shutdown(kernel_fd, SHUT_WR);
    assert_int_equal(rig_await_hang_up(&rig, kernel_fd), 0);
    assert_int_equal(rig.memory.done[PAGE_WRITE], 0);
}

/* Damage */

/* Sums up all that a successor would act on. Returns 0 if it refuses the ledger. */
static uint64_t digest(void)
{
    static struct ledger view;
    const char *why;

    if (ledger_recover(&view, memory, false, &why) == -EBADMSG)
        return 0;

    uint64_t sum = checksum(&view.cursor, sizeof(view.cursor), 0);

    for (unsigned i = 0; i < view.backlog_to; i++) {
        const struct ledger_entry *entry = &view.entries[view.backlog[i]];

        sum = checksum(entry, sizeof(*entry), sum);
        for (struct spool_walk walk = {0}; walk.done_bytes < entry->payload.size_bytes;) {
            struct reader span = spool_peek(&view.spool, &entry->payload, &walk, false);

            sum = checksum(span.at, span.left, sum);
            spool_advance(&walk, span.left);
        }
    }
    return sum;
}

/* Only the count of a call that is not committed has no checksum. */
static bool is_unguarded(const struct ledger_memory *image, size_t at)
{
    return image->call.msg_len > 0 &&
           at - offsetof(struct ledger_memory, call.msg_len) < sizeof(image->call.msg_len);
}

/* Damages each byte of the image's metadata in turn, and some of `block_count` blocks. */
static void check_damage(const struct ledger_memory *image, size_t block_count)
{
    uint8_t *bytes = (uint8_t *)memory;
    unsigned refused = 0;

    memcpy(memory, image, METADATA_BYTES);

    uint64_t right = digest();

    assert_int_not_equal(right, 0);
    for (size_t at = 0; at < METADATA_BYTES + block_count * SPOOL_BLOCK_BYTES;
         at += at < METADATA_BYTES ? 1 : 61) {
        uint8_t flip = (uint8_t)(1 << rng_below(&rig.memory.rng, 8));

        memcpy(memory, image, METADATA_BYTES);
        bytes[at] ^= flip;

        uint64_t result = is_unguarded(image, at) ? right : digest();

        bytes[at] ^= flip;
        if (result != right && result != 0)
            fail_msg("damage at %zu went unnoticed", at);
        refused += result == 0;
    }
    assert_true(refused > sizeof(struct ledger_cursor));
    memcpy(memory, image, METADATA_BYTES);
}

static void damage_is_refused_or_harmless(void **state)
{
    static struct ledger_memory at_rest;

    (void)state;
    rig.memory.writes_stuck = true;
    begin_read(PAGE_BYTES, 100);
    send_quota_bytes = 0;
    check_damage(&uncommitted, 0);
    begin_write(1, 5 * PAGE_BYTES, 5 * PAGE_BYTES);
    begin_write(2, PAGE_BYTES, PAGE_BYTES);
    begin_write(3, 4 * PAGE_BYTES, 3 * PAGE_BYTES);
    memcpy(&at_rest, memory, METADATA_BYTES);
    check_damage(&uncommitted, 0);
    check_damage(&at_rest, 8);
}

static void a_refused_ledger_leaves_the_connection_open(void **state)
{
    (void)state;
    begin_write(0, PAGE_BYTES, 100);
    memory->spool.blocks[0][50] ^= 1;
    assert_int_equal(try_take_over(true), -EBADMSG);
    assert_int_equal(nbd_server_connections(rig.server), 0);
    expect_silence();
    memory->spool.blocks[0][50] ^= 1;
    take_over(true);
    rig_send(&rig, kernel_fd, data + 100, PAGE_BYTES - 100);
    expect_reply(0, NBD_OK);
    expect_contents(data, PAGE_BYTES);

    memset(memory, 0, nbd_ledger_bytes());
    assert_int_equal(try_take_over(false), -EBADMSG);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(overlapping_writes_are_replayed_in_order),
        TEST(a_call_counts_once_whether_or_not_it_was_committed),
        TEST(reading_stops_while_the_ledger_is_full),
        TEST(a_request_fails_at_its_second_fault),
        TEST(a_failing_write_is_answered_only_after_its_payload),
        TEST(a_large_write_passes_through),
        TEST(a_large_write_fails_if_a_takeover_catches_it),
        TEST(a_large_write_that_is_lost_holds_no_blocks),
        TEST(a_half_sent_read_is_finished),
        TEST(a_half_sent_error_stays_that_error),
        TEST(a_half_sent_write_is_not_done_again),
        TEST(a_read_may_fail_until_it_has_promised_success),
        TEST(a_half_sent_read_does_not_kill_for_ever),
        TEST(a_disconnect_survives_a_takeover),
        TEST(garbage_ends_the_connection),
        TEST(too_many_requests_end_the_connection),
        TEST(an_end_in_the_middle_of_a_write_is_noticed),
        TEST(damage_is_refused_or_harmless),
        TEST(a_refused_ledger_leaves_the_connection_open),
    };

    return cmocka_run_group_tests_name("nbd_ledger", tests, NULL, NULL);
}
