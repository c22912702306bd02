#include "common/net/unix_socket.h"
#include "rpclient/nbd/listener.h"
#include "tests/unit/scratch_dir.h"

#include <event2/event.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cmocka.h>

/* Whether the loop has anything to do without waiting for a timer. */
static bool loop_is_woken(struct event_base *base)
{
    event_base_get_max_events(base, EVENT_BASE_COUNT_ACTIVE, true);
    event_base_loop(base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    return event_base_get_max_events(base, EVENT_BASE_COUNT_ACTIVE, false) > 0;
}

static void a_lack_of_descriptors_pauses_accepting(void **state)
{
    const struct nbd_server_config config = {
        .size_bytes = MIB, .connections_max = 1, .patience_ns = 60 * SECOND};
    struct event_base *base = event_base_new();
    struct nbd_server *server;
    struct nbd_listener *listener;
    struct problem problem;
    struct rlimit limit;
    bool slept = false;

    (void)state;
    assert_int_equal(nbd_server_new(base, &config, &server), 0);
    assert_int_equal(nbd_listener_open(base, server, "nbd", &listener, &problem), 0);

    int client = unix_connect("nbd");

    assert_true(client >= 0);
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)client, limit.rlim_max}), 0);
    for (int i = 0; i < 100 && !slept; i++)
        slept = !loop_is_woken(base);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_true(slept);
    assert_int_equal(nbd_server_connections(server), 0);

    for (int i = 0; i < 3 && nbd_server_connections(server) == 0; i++)
        event_base_loop(base, EVLOOP_ONCE);
    assert_int_equal(nbd_server_connections(server), 1);

    close(client);
    nbd_listener_close(listener);
    nbd_server_free(server);
    event_base_free(base);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lack_of_descriptors_pauses_accepting),
    };

    return cmocka_run_group_tests(tests, scratch_dir_enter, scratch_dir_leave);
}
