/* Negotiation, the limits on connections, and the listening socket. */
#include "base/cursor.h"
#include "common/net/unix_socket.h"
#include "rpclient/nbd/listener.h"
#include "tests/unit/nbd_rig.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define SIZE_BYTES (8 * MIB)

static struct rig rig;

static uint64_t receive_uint(int fd, size_t size)
{
    uint8_t bytes[8];

    rig_receive(&rig, fd, bytes, size);
    return read_uint(&(struct reader){.at = bytes, .left = size}, size);
}

/* A byte at a time, so that every message arrives in pieces. */
static void send_uint(int fd, uint64_t value, size_t size)
{
    while (size-- > 0) {
        rig_send(&rig, fd, &(uint8_t){(uint8_t)(value >> 8 * size)}, 1);
        rig_turn(&rig);
    }
}

static int greet(int fd, uint32_t flags)
{
    assert_int_equal(receive_uint(fd, 8), NBD_MAGIC_GREETING);
    assert_int_equal(receive_uint(fd, 8), NBD_MAGIC_OPTION);
    assert_int_equal(receive_uint(fd, 2), NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES);
    send_uint(fd, flags, 4);
    return fd;
}

static int dial(void)
{
    return greet(rig_connect(&rig, true), NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES);
}

static void send_option(int fd, uint32_t option, const void *data, size_t size)
{
    send_uint(fd, NBD_MAGIC_OPTION, 8);
    send_uint(fd, option, 4);
    send_uint(fd, size, 4);
    rig_send(&rig, fd, data, size);
}

/* Returns the size of the data that follows. */
static size_t expect_reply(int fd, uint32_t option, uint32_t type)
{
    assert_int_equal(receive_uint(fd, 8), NBD_MAGIC_OPTION_REPLY);
    assert_int_equal(receive_uint(fd, 4), option);
    assert_int_equal(receive_uint(fd, 4), type);
    return receive_uint(fd, 4);
}

static void expect_refusal(int fd, uint32_t option, const void *data, size_t size, uint32_t error)
{
    char text[256];

    send_option(fd, option, data, size);
    size = expect_reply(fd, option, error);
    assert_in_range(size, 1, sizeof(text));
    rig_receive(&rig, fd, text, size);
}

static void expect_export(int fd)
{
    assert_int_equal(receive_uint(fd, 8), SIZE_BYTES);
    assert_int_equal(receive_uint(fd, 2), NBD_EXPORT_FLAGS);
}

static void expect_info(int fd, uint32_t option)
{
    send_option(fd, option, "\0\0\0\0\0\1\0\3", 8);
    assert_int_equal(expect_reply(fd, option, NBD_REP_INFO), 12);
    assert_int_equal(receive_uint(fd, 2), NBD_INFO_EXPORT);
    expect_export(fd);
    assert_int_equal(expect_reply(fd, option, NBD_REP_INFO), 14);
    assert_int_equal(receive_uint(fd, 2), NBD_INFO_BLOCK_SIZE);
    assert_int_equal(receive_uint(fd, 4), 1);
    assert_int_equal(receive_uint(fd, 4), PAGE_BYTES);
    assert_int_equal(receive_uint(fd, 4), 32 * MIB);
    assert_int_equal(expect_reply(fd, option, NBD_REP_ACK), 0);
}

static void expect_service(int fd)
{
    assert_int_equal(rig_call(&rig, fd, (struct nbd_command){.type = NBD_FLUSH}, NULL), NBD_OK);
}

static void list_info_and_go(void **state)
{
    int fd = dial();

    (void)state;
    send_option(fd, NBD_OPT_LIST, "", 0);
    assert_int_equal(expect_reply(fd, NBD_OPT_LIST, NBD_REP_SERVER), 4);
    assert_int_equal(receive_uint(fd, 4), 0);
    assert_int_equal(expect_reply(fd, NBD_OPT_LIST, NBD_REP_ACK), 0);
    expect_info(fd, NBD_OPT_INFO);
    expect_info(fd, NBD_OPT_GO);
    expect_service(fd);
}

static void export_name_pads_unless_told_not_to(void **state)
{
    int padded = greet(rig_connect(&rig, true), NBD_FIXED_NEWSTYLE), bare = dial();

    (void)state;
    send_option(padded, NBD_OPT_EXPORT_NAME, "", 0);
    expect_export(padded);
    for (int i = 0; i < 124; i++)
        assert_int_equal(receive_uint(padded, 1), 0);
    expect_service(padded);
    send_option(bare, NBD_OPT_EXPORT_NAME, "", 0);
    expect_export(bare);
    expect_service(bare);
}

static void negotiation_survives_bad_options(void **state)
{
    static const uint8_t huge[200000];
    int fd = dial();

    (void)state;
    expect_refusal(fd, 99, "payload", 7, NBD_REP_ERR_UNSUP);
    expect_refusal(fd, 99, huge, NBD_OPTION_MAX_BYTES, NBD_REP_ERR_UNSUP);
    expect_refusal(fd, NBD_OPT_GO, huge, sizeof(huge), NBD_REP_ERR_TOO_BIG);
    expect_refusal(fd, NBD_OPT_LIST, "x", 1, NBD_REP_ERR_INVALID);
    expect_refusal(fd, NBD_OPT_GO, "", 0, NBD_REP_ERR_INVALID);
    expect_refusal(fd, NBD_OPT_GO, "\377\377\377\377\0\0", 6, NBD_REP_ERR_INVALID);
    expect_refusal(fd, NBD_OPT_GO, "\0\0\0\0\0\2\0\3", 8, NBD_REP_ERR_INVALID);
    expect_refusal(fd, NBD_OPT_GO, "\0\0\0\1x\0\0", 7, NBD_REP_ERR_UNKNOWN);
    expect_info(fd, NBD_OPT_GO);
    expect_service(fd);
}

static void some_things_end_the_connection(void **state)
{
    int aborts = dial(), names = dial(), babbles = dial();

    (void)state;
    send_option(aborts, NBD_OPT_ABORT, "", 0);
    expect_reply(aborts, NBD_OPT_ABORT, NBD_REP_ACK);
    assert_int_equal(rig_await_hang_up(&rig, aborts), 0);
    send_option(names, NBD_OPT_EXPORT_NAME, "other", 5);
    assert_int_equal(rig_await_hang_up(&rig, names), 0);
    rig_send(&rig, babbles, "GET / HTTP/1.1\r\n", 16);
    assert_int_equal(rig_await_hang_up(&rig, babbles), 0);
    assert_int_equal(rig_await_hang_up(&rig, greet(rig_connect(&rig, true), 1 << 7)), 0);
}

static void connections_are_limited(void **state)
{
    int last = -1;

    (void)state;
    for (int i = 0; i < NBD_CONNECTIONS_MAX; i++)
        last = rig_connect(&rig, false);
    assert_int_equal(rig_await_hang_up(&rig, rig_connect(&rig, true)), 0);
    expect_service(last);
    shutdown(last, SHUT_RDWR);
    rig_settle(&rig);
    expect_service(rig_connect(&rig, false));
}

static void a_slow_handshake_is_dropped_but_not_an_idle_client(void **state)
{
    (void)state;
    rig_stop(&rig);
    rig_start(&rig, SIZE_BYTES, 20 * MILLISECOND, 1);

    int idle = rig_connect(&rig, false);

    assert_int_equal(rig_await_hang_up(&rig, rig_connect(&rig, true)), NBD_GREETING_BYTES);
    expect_service(idle);
}

static void the_socket_replaces_only_a_stale_one(void **state)
{
    struct nbd_listener *listener;
    struct unix_listener rival;
    struct problem problem;
    struct stat file;

    assert_int_equal(scratch_dir_enter(state), 0);
    scratch_dir_write("file", "precious", 0600);
    assert_int_equal(nbd_listener_check("file", &problem), -EEXIST);
    assert_int_equal(nbd_listener_check("missing/socket", &problem), -ENOENT);
    assert_int_equal(unix_listen("socket", &rival, &problem), 0);
    assert_int_equal(nbd_listener_open(rig.base, rig.server, "socket", &listener, &problem),
                     -EADDRINUSE);
    assert_mentions(problem.text, "socket is in use");
    close(rival.fd);

    assert_int_equal(nbd_listener_open(rig.base, rig.server, "socket", &listener, &problem), 0);
    assert_int_equal(stat("socket", &file), 0);
    assert_int_equal(file.st_mode, S_IFSOCK | 0600);

    int fd = greet(unix_connect("socket"), NBD_FIXED_NEWSTYLE);

    nbd_listener_close(listener);
    assert_int_equal(access("socket", F_OK), -1);
    expect_info(fd, NBD_OPT_GO);
    close(fd);
    assert_int_equal(scratch_dir_leave(state), 0);
}

static int start(void **state)
{
    (void)state;
    rig_start(&rig, SIZE_BYTES, RIG_PATIENT, 1);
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
        TEST(list_info_and_go),
        TEST(export_name_pads_unless_told_not_to),
        TEST(negotiation_survives_bad_options),
        TEST(some_things_end_the_connection),
        TEST(connections_are_limited),
        TEST(a_slow_handshake_is_dropped_but_not_an_idle_client),
        TEST(the_socket_replaces_only_a_stale_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
