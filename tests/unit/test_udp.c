#include "common/net/udp.h"

#include <poll.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static const struct addr loopback = {{127, 0, 0, 1}, 0, ADDR_V4};
static struct udp_inbox inbox;
static uint8_t payload[100 * 1000];

static struct udp_datagram next_datagram(const struct udp *udp)
{
    struct udp_datagram datagram;

    while (!udp_next(&inbox, &datagram)) {
        assert_int_equal(poll(&(struct pollfd){.fd = udp->fd, .events = POLLIN}, 1, 10000), 1);
        udp_receive(udp, &inbox);
    }
    return datagram;
}

/* Sends the payload's start, and checks that it arrives cut as asked. Returns the way back. */
static struct path carry(struct udp *from, const struct udp *to, struct path path, size_t size,
                         size_t segment)
{
    udp_send(from, &path, payload, size, segment);
    for (size_t at = 0; at < size; at += segment) {
        struct udp_datagram datagram = next_datagram(to);

        assert_int_equal(datagram.size, min_u64(segment, size - at));
        assert_memory_equal(datagram.bytes, payload + at, datagram.size);
        path = *datagram.path;
    }
    return path;
}

static void check_batches(bool gso, bool checksums)
{
    struct udp from, to;
    struct path path;

    assert_int_equal(udp_open(&from, &loopback), 0);
    assert_int_equal(udp_open(&to, &loopback), 0);
    from.gso = from.gso && gso;
    assert_int_equal(net_set_option(from.fd, SOL_SOCKET, SO_NO_CHECK, !checksums), 0);
    path = (struct path){.peer = to.bound};

    carry(&from, &to, path, 1, 1400);
    carry(&from, &to, path, 2800, 1400);
    carry(&from, &to, path, 2801, 1400);
    carry(&from, &to, path, 7000, 100);             /* more datagrams than one batch takes */
    carry(&from, &to, path, sizeof(payload), 8972); /* more bytes than one batch takes */
    if (!checksums)
        assert_false(from.gso);
    udp_close(&from);
    udp_close(&to);
}

static void batches_keep_their_boundaries(void **state)
{
    (void)state;
    check_batches(true, true);
    check_batches(false, true);
}

/* The kernel refuses GSO on a socket that sends no checksums. */
static void falls_back_when_gso_is_refused(void **state)
{
    (void)state;
    check_batches(true, false);
}

static void check_reply_source(struct addr listen)
{
    struct path path = {.peer = {{127, 0, 0, 2}, 0, ADDR_V4}}, back;
    struct udp client, server;

    assert_int_equal(udp_open(&client, &loopback), 0);
    assert_int_equal(udp_open(&server, &listen), 0);
    path.peer.port = server.bound.port;
    assert_true(udp_reaches(&server, &client.bound));
    assert_false(udp_reaches(&client, &(struct addr){.family = ADDR_V6}));

    back = carry(&client, &server, path, 3000, 1000);
    assert_true(addr_equal(&back.local, &path.peer));
    assert_true(addr_equal(&back.peer, &client.bound));
    back = carry(&server, &client, back, 3000, 1000);
    assert_true(addr_equal(&back.peer, &path.peer));
    udp_close(&client);
    udp_close(&server);
}

static void replies_from_the_address_that_was_used(void **state)
{
    (void)state;
    check_reply_source((struct addr){.family = ADDR_V4});
    check_reply_source(net_any(0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_keep_their_boundaries),
        cmocka_unit_test(falls_back_when_gso_is_refused),
        cmocka_unit_test(replies_from_the_address_that_was_used),
    };

    for (size_t i = 0; i < sizeof(payload); i++)
        payload[i] = (uint8_t)(i % 251);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
