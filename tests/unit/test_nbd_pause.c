/* Pausing connections that have no ledger, and handing them to another server. */
#include "base/cursor.h"
#include "common/shell.h"
#include "tests/unit/nbd_rig.h"

#include <errno.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    PAYLOAD_BYTES = 100,
    OPTION_DATA_BYTES = 6,
    HANDSHAKE_BYTES = 4 + 2 * NBD_OPTION_HEADER_BYTES + OPTION_DATA_BYTES,
    WRITE_END = HANDSHAKE_BYTES + NBD_REQUEST_BYTES + PAYLOAD_BYTES,
    READ_END = WRITE_END + NBD_REQUEST_BYTES,
    ANSWER_BYTES = NBD_GREETING_BYTES + 32 + 20 + 10, /* the export, an ack, and the export again */
};

static struct rig rig;
static uint8_t payload[PAYLOAD_BYTES], script[READ_END];

static void write_option(struct writer *out, uint32_t option, uint32_t size)
{
    write_u64(out, NBD_MAGIC_OPTION);
    write_u32(out, option);
    write_u32(out, size);
}

/* A handshake, a write, and a read of what was written. */
static void write_script(void)
{
    struct writer out = {.at = script, .left = sizeof(script)};

    rng_fill(&(struct rng){1}, payload, sizeof(payload));
    write_u32(&out, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES);
    write_option(&out, NBD_OPT_INFO, OPTION_DATA_BYTES);
    write_uint(&out, 0, OPTION_DATA_BYTES);
    write_option(&out, NBD_OPT_EXPORT_NAME, 0);
    rig_encode(&(struct nbd_command){.type = NBD_WRITE, .cookie = 1, .length = PAYLOAD_BYTES},
               script + HANDSHAKE_BYTES);
    memcpy(script + WRITE_END - PAYLOAD_BYTES, payload, PAYLOAD_BYTES);
    rig_encode(&(struct nbd_command){.type = NBD_READ, .cookie = 2, .length = PAYLOAD_BYTES},
               script + WRITE_END);
}

static void expect_answers(int fd)
{
    uint8_t got[ANSWER_BYTES + PAYLOAD_BYTES];

    rig_receive(&rig, fd, got, ANSWER_BYTES);
    assert_int_equal(rig_reply(&rig, fd).cookie, 1);
    assert_int_equal(rig_reply(&rig, fd).cookie, 2);
    rig_receive(&rig, fd, got, PAYLOAD_BYTES);
    assert_memory_equal(got, payload, PAYLOAD_BYTES);
}

static size_t boundary_from(size_t at)
{
    if (at <= HANDSHAKE_BYTES)
        return HANDSHAKE_BYTES;
    return at <= WRITE_END ? WRITE_END : READ_END;
}

static void hand_over_at(size_t cut)
{
    int fds[NBD_CONNECTIONS_MAX], unread, fd = rig_connect(&rig, true);

    rig_send(&rig, fd, script, cut);
    rig_settle(&rig);
    nbd_server_pause(rig.server, true);
    rig_settle(&rig);
    assert_int_equal(nbd_server_can_leave(rig.server), cut == boundary_from(cut));
    rig_send(&rig, fd, script + cut, sizeof(script) - cut);
    rig_settle(&rig);
    assert_true(nbd_server_can_leave(rig.server));
    assert_int_equal(nbd_server_sockets(rig.server, fds), 1);
    assert_int_equal(ioctl(fds[0], FIONREAD, &unread), 0);
    assert_int_equal(unread, sizeof(script) - boundary_from(cut));

    int passed = dup(fds[0]);

    rig_replace_server(&rig);
    assert_int_equal(nbd_server_adopt(rig.server, passed, false), 0);
    expect_answers(fd);
}

static void a_connection_is_handed_over_from_any_byte(void **state)
{
    (void)state;
    write_script();
    for (size_t cut = 0; cut <= sizeof(script); cut++) {
        rig_start(&rig, MIB, RIG_PATIENT, cut);
        hand_over_at(cut);
        rig_stop(&rig);
    }
}

static void a_write_holds_the_server_even_after_its_client_has_gone(void **state)
{
    int fds[NBD_CONNECTIONS_MAX];

    (void)state;
    rig_start(&rig, MIB, RIG_PATIENT, 1);

    int fd = rig_connect(&rig, false);

    rig.memory.writes_stuck = true;
    rig_request(&rig, fd, (struct nbd_command){.type = NBD_WRITE, .length = PAYLOAD_BYTES});
    rig_send(&rig, fd, payload, PAYLOAD_BYTES);
    rig_settle(&rig);
    assert_false(nbd_server_can_leave(rig.server));
    shutdown(fd, SHUT_RD);
    rig_request(&rig, fd, (struct nbd_command){.type = NBD_FLUSH});
    rig_settle(&rig);
    assert_int_equal(nbd_server_sockets(rig.server, fds), 0);
    assert_false(nbd_server_can_leave(rig.server));
    rig.memory.writes_stuck = false;
    rig_settle(&rig);
    assert_true(nbd_server_can_leave(rig.server));
    rig_stop(&rig);
}

static void turn_for(uint64_t duration_ns)
{
    for (uint64_t end = shell_now() + duration_ns; shell_now() < end; usleep(1000))
        rig_turn(&rig);
}

static void a_pause_outlasts_patience_and_can_be_undone(void **state)
{
    static uint8_t got[4 * MIB];
    struct nbd_command read = {.type = NBD_READ, .length = sizeof(got)};

    (void)state;
    rig_start(&rig, sizeof(got), 200 * MILLISECOND, 1);

    int slow = rig_connect(&rig, false), waiting = rig_connect(&rig, false);

    rig_request(&rig, slow, read);
    rig_turn(&rig);
    rig_request(&rig, waiting,
                (struct nbd_command){.type = NBD_TRIM, .cookie = 1, .length = PAGE_BYTES});
    rig_turn(&rig);
    nbd_server_pause(rig.server, true);
    rig_request(&rig, waiting, (struct nbd_command){.type = NBD_FLUSH, .cookie = 2});
    turn_for(400 * MILLISECOND);
    assert_false(nbd_server_can_leave(rig.server));
    assert_int_equal(rig_reply(&rig, slow).error, NBD_OK);
    rig_receive(&rig, slow, got, sizeof(got));
    assert_int_equal(rig_reply(&rig, waiting).cookie, 1);
    rig_settle(&rig);
    assert_true(nbd_server_can_leave(rig.server));
    assert_true(recv(waiting, got, 1, 0) < 0 && errno == EAGAIN);
    nbd_server_pause(rig.server, false);
    assert_int_equal(rig_reply(&rig, waiting).cookie, 2);
    rig_stop(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_connection_is_handed_over_from_any_byte),
        cmocka_unit_test(a_write_holds_the_server_even_after_its_client_has_gone),
        cmocka_unit_test(a_pause_outlasts_patience_and_can_be_undone),
    };

    return cmocka_run_group_tests_name("nbd_pause", tests, NULL, NULL);
}
