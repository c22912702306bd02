/* Control connections over real TLS on loopback. */
#include "common/net/channel.h"
#include "common/net/listener.h"
#include "common/net/net.h"
#include "common/net/tls.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define RUN_UNTIL(condition)                                                                       \
    while (!(condition))                                                                           \
    turn()

/* One side, with a core that records what it is told. */
struct end {
    struct core core;
    struct channels *channels;
    struct conn *conn;
    unsigned opened, messages;
    int error;
};

/* Key N is the byte N followed by zeros, and goes by the fingerprint N. */
#define KEY(n)                                                                                     \
    {                                                                                              \
        {n}, n                                                                                     \
    }
#define RING(...)                                                                                  \
    (&(const struct key_ring){{__VA_ARGS__}, ARRAY_LEN(((struct cluster_key[]){__VA_ARGS__}))})

static const struct key_ring *const right_key = RING(KEY(1)), *const wrong_key = RING(KEY(2));
static struct event_base *base;
static struct listener *listener;
static struct addr address;
static struct end server, client;
static unsigned accepted;

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct end *end = container_of(core, struct end, core);

    (void)now;
    end->conn = conn;
    end->opened++;
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    (void)conn, (void)now;
    assert_int_equal(message->bytes, container_of(core, struct end, core)->messages++);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    (void)conn, (void)now;
    container_of(core, struct end, core)->error = error;
}

static void on_accepted(void *user, int fd, const struct addr *peer)
{
    (void)user;
    accepted++;
    channels_accept(server.channels, fd, peer);
}

static void turn(void)
{
    unsigned before = server.messages;

    event_base_loop(base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    channels_deliver(server.channels, &server.core, 0);
    channels_deliver(client.channels, &client.core, 0);
    assert_true(server.messages - before <= CHANNEL_STEPS_PER_TURN);
    if (!channels_pending(server.channels) && !channels_pending(client.channels))
        usleep(100);
}

static void end_init(struct end *end, const struct key_ring *keys)
{
    *end = (struct end){
        .core = {.opened = on_opened, .message = on_message, .closed = on_closed},
        .channels = channels_new(base, keys),
    };
    assert_non_null(end->channels);
}

static int set_up(void **state)
{
    (void)state;
    alarm(60); /* ends a wait that would never end */
    base = event_base_new();
    address = (struct addr){{127, 0, 0, 1}, 0, ADDR_V4};
    accepted = 0;
    end_init(&server, right_key);
    end_init(&client, right_key);
    return listener_new(base, &address, on_accepted, NULL, &listener);
}

static int tear_down(void **state)
{
    (void)state;
    listener_free(listener);
    channels_free(server.channels);
    channels_free(client.channels);
    event_base_free(base);
    return 0;
}

static void open_connection(void)
{
    unsigned count = client.opened + 1;

    assert_non_null(channels_connect(client.channels, &address));
    RUN_UNTIL(client.error || (client.opened == count && server.opened == count));
    assert_int_equal(client.error, 0);
}

static void any_of_the_servers_keys_opens_a_connection(void **state)
{
    const struct key_ring *all = RING(KEY(3), KEY(1), KEY(4), KEY(2));

    (void)state;
    channels_set_keys(server.channels, all);
    for (uint8_t key = 1; key <= (uint8_t)KEY_RING_MAX; key++) {
        channels_set_keys(client.channels, RING(KEY(key), KEY(key - 1)));
        open_connection();
        assert_int_equal(server.conn->fingerprint, key);
        assert_memory_equal(client.conn->keys.send, server.conn->keys.receive, KEY_BYTES);
        channel_close(client.conn);
    }
    channels_set_keys(client.channels, RING(KEY(5), KEY(6)));
    channels_connect(client.channels, &address);
    RUN_UNTIL(client.error);
    assert_int_equal(client.error, -EKEYREJECTED);
    assert_int_equal(server.opened, KEY_RING_MAX);
}

static void a_refused_key_is_followed_by_the_next(void **state)
{
    (void)state;
    channels_set_keys(client.channels, RING(KEY(3), KEY(2), KEY(1)));
    open_connection();
    assert_int_equal(client.conn->fingerprint, 1);
    assert_int_equal(accepted, 3);
}

static void a_retired_key_is_heard_no_more(void **state)
{
    (void)state;
    open_connection();
    assert_int_equal(channels_set_keys(server.channels, RING(KEY(2), KEY(1))), 0);
    channel_send(client.conn, &(struct message){.type = MSG_END});
    RUN_UNTIL(server.messages == 1);

    channel_send(client.conn, &(struct message){.type = MSG_END, .bytes = 1});
    while (!channels_pending(server.channels))
        event_base_loop(base, EVLOOP_ONCE);
    assert_int_equal(channels_set_keys(server.channels, RING(KEY(2))), 1);
    RUN_UNTIL(server.error && client.error);
    assert_int_equal(server.error, -EKEYREVOKED);
    assert_int_equal(server.messages, 1);
}

static int plain_connection(void)
{
    union net_sockaddr name;
    socklen_t size = net_to_sockaddr(&address, false, &name);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    unsigned count = accepted + 1;

    assert_true(connect(fd, &name.any, size) == 0 || errno == EINPROGRESS);
    RUN_UNTIL(accepted == count);
    return fd;
}

static void each_connection_and_direction_has_its_own_key(void **state)
{
    struct session_keys first;

    (void)state;
    open_connection();
    first = client.conn->keys;
    assert_memory_equal(first.send, server.conn->keys.receive, KEY_BYTES);
    assert_memory_equal(first.receive, server.conn->keys.send, KEY_BYTES);
    assert_memory_not_equal(first.send, first.receive, KEY_BYTES);
    assert_true(addr_equal(&client.conn->local, &server.conn->peer));
    assert_true(client.conn->outgoing && !server.conn->outgoing);
    open_connection();
    assert_memory_not_equal(first.send, client.conn->keys.send, KEY_BYTES);
}

static void close_delivers_what_is_queued_in_order(void **state)
{
    const unsigned count = 20000;

    (void)state;
    open_connection();
    for (unsigned i = 0; i < count; i++)
        channel_send(client.conn, &(struct message){.type = MSG_ADVERT, .bytes = i, .name = "n"});
    channel_send(server.conn, &(struct message){.type = MSG_END});
    channel_close(client.conn);
    RUN_UNTIL(server.error && channels_count(client.channels) == 0);
    assert_int_equal(server.messages, count);
    assert_int_equal(server.error, -ECONNRESET);
    assert_int_equal(client.messages, 0);
    assert_int_equal(client.error, 0);
}

static void a_wrong_key_opens_nothing(void **state)
{
    (void)state;
    channels_free(client.channels);
    end_init(&client, wrong_key);
    channels_connect(client.channels, &address);
    RUN_UNTIL(client.error && channels_count(server.channels) == 0);
    assert_int_equal(client.error, -EKEYREJECTED);
    assert_int_equal(client.opened + server.opened, 0);
    assert_int_equal(server.error, 0);
}

static void a_closed_port_is_reported(void **state)
{
    (void)state;
    listener_free(listener);
    listener = NULL;
    channels_connect(client.channels, &address);
    RUN_UNTIL(client.error);
    assert_int_equal(client.error, -ECONNREFUSED);
}

static void a_silent_server_times_out(void **state)
{
    struct addr silent = {{127, 0, 0, 1}, 0, ADDR_V4};
    int fd = net_bind(&silent, SOCK_STREAM);

    (void)state;
    assert_int_equal(listen(fd, 1), 0);
    silent = net_local_addr(fd);
    channels_connect(client.channels, &silent);
    RUN_UNTIL(client.error);
    assert_int_equal(client.error, -ETIMEDOUT);
    close(fd);
}

static void an_oversize_frame_ends_the_connection(void **state)
{
    struct tls *tls = tls_new(right_key);
    SSL *ssl = tls_outgoing(tls, 1);
    int fd = plain_connection();

    (void)state;
    SSL_set_fd(ssl, fd);
    RUN_UNTIL(SSL_connect(ssl) == 1);
    assert_int_equal(SSL_write(ssl, "\xff\xff", 2), 2);
    RUN_UNTIL(server.error);
    assert_int_equal(server.error, -EMSGSIZE);
    assert_int_equal(server.messages, 0);
    SSL_free(ssl);
    tls_free(tls);
    close(fd);
}

static void a_client_without_the_key_opens_nothing(void **state)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *ssl = SSL_new(context);
    int fd = plain_connection();

    (void)state;
    SSL_set_fd(ssl, fd);
    RUN_UNTIL(SSL_get_error(ssl, SSL_connect(ssl)) != SSL_ERROR_WANT_READ);
    assert_false(SSL_is_init_finished(ssl));
    RUN_UNTIL(channels_count(server.channels) == 0);
    assert_int_equal(server.opened, 0);
    SSL_free(ssl);
    SSL_CTX_free(context);
    close(fd);
}

static SSL *server_with_certificate(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    X509 *certificate = X509_new();
    SSL *ssl = SSL_new(context);

    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
    X509_set_pubkey(certificate, key);
    assert_true(X509_sign(certificate, key, NULL) > 0);
    assert_int_equal(SSL_use_cert_and_key(ssl, certificate, key, NULL, 1), 1);
    X509_free(certificate);
    EVP_PKEY_free(key);
    SSL_CTX_free(context);
    return ssl;
}

static void a_certificate_is_no_substitute_for_the_key(void **state)
{
    struct addr other = {{127, 0, 0, 1}, 0, ADDR_V4};
    int listening = net_bind(&other, SOCK_STREAM), fd;
    SSL *ssl = server_with_certificate();

    (void)state;
    assert_int_equal(listen(listening, 1), 0);
    other = net_local_addr(listening);
    channels_connect(client.channels, &other);
    RUN_UNTIL((fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK)) >= 0);
    SSL_set_fd(ssl, fd);
    RUN_UNTIL(SSL_accept(ssl) == 1 || client.error);
    assert_int_equal(client.error, -EPROTO);
    assert_int_equal(client.opened, 0);
    SSL_free(ssl);
    close(fd);
    close(listening);
}

static void unread_output_is_bounded(void **state)
{
    struct message message = {.type = MSG_REFUSED};

    (void)state;
    memset(message.text, 'x', TEXT_BYTES - 1);
    open_connection();
    for (int i = 0; i < CHANNEL_OUTPUT_MAX_BYTES / (TEXT_BYTES - 1); i++)
        channel_send(server.conn, &message);
    RUN_UNTIL(server.error);
    assert_int_equal(server.error, -ENOBUFS);
}

static void idle_strangers_give_way(void **state)
{
    int fds[CHANNEL_HANDSHAKES_PER_HOST + 10];

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(fds); i++) {
        fds[i] = plain_connection();
        assert_true(channels_count(server.channels) <= CHANNEL_HANDSHAKES_PER_HOST);
    }
    open_connection();
    for (size_t i = 0; i < ARRAY_LEN(fds); i++)
        close(fds[i]);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(each_connection_and_direction_has_its_own_key),
        TEST(close_delivers_what_is_queued_in_order),
        TEST(a_wrong_key_opens_nothing),
        TEST(a_closed_port_is_reported),
        TEST(a_silent_server_times_out),
        TEST(an_oversize_frame_ends_the_connection),
        TEST(any_of_the_servers_keys_opens_a_connection),
        TEST(a_refused_key_is_followed_by_the_next),
        TEST(a_retired_key_is_heard_no_more),
        TEST(a_client_without_the_key_opens_nothing),
        TEST(a_certificate_is_no_substitute_for_the_key),
        TEST(unread_output_is_bounded),
        TEST(idle_strangers_give_way),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
