#include "common/admin/caller.h"
#include "common/net/unix_socket.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <event2/event.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#define PATH "admin"
#define ECHO "{\"command\":\"echo\"}"
#define HOLD "{\"command\":\"hold\"}\n"

enum {
    LARGE_BYTES = 2 << 20, /* far more than a socket buffers */
};

static struct event_base *base;
static struct admin *admin;
static struct admin_call *held;
static struct problem problem;

static void run_echo(struct admin_call *call, const json_t *request, void *user)
{
    (void)user;
    admin_reply(call, json_deep_copy(request));
}

static void on_left(void *context)
{
    (void)context;
    held = NULL;
}

static void run_hold(struct admin_call *call, const json_t *request, void *user)
{
    (void)request;
    (void)user;
    held = call;
    admin_on_leave(call, on_left, NULL);
}

static void run_large(struct admin_call *call, const json_t *request, void *user)
{
    (void)request;
    (void)user;
    admin_progress(call, json_integer(1));
    admin_reply(call, json_sprintf("%*s", LARGE_BYTES, ""));
}

static int open_at(const char *path, struct admin **opened)
{
    static const struct admin_command commands[] = {
        {"echo", run_echo}, {"hold", run_hold}, {"large", run_large}, {0}};

    return admin_open(base, &(struct admin_config){"test", path, commands, NULL}, opened, &problem);
}

static int set_up(void **state)
{
    base = event_base_new();
    return scratch_dir_enter(state) < 0 ? -1 : open_at(PATH, &admin);
}

static int tear_down(void **state)
{
    admin_close(admin);
    event_base_free(base);
    return scratch_dir_leave(state);
}

static void settle(void)
{
    event_base_loop(base, EVLOOP_NONBLOCK);
}

static void say(int fd, const char *text)
{
    assert_int_equal(send(fd, text, strlen(text), MSG_NOSIGNAL), strlen(text));
    settle();
}

static int call(const char *text)
{
    int fd = unix_connect(PATH);

    assert_true(fd >= 0);
    say(fd, text);
    return fd;
}

/* Runs the daemon until it hangs up on `fd`, and returns all that it sent. */
static const char *answer(int fd)
{
    static char text[512];
    size_t size = 0;
    ssize_t got;

    while ((got = recv(fd, text + size, sizeof(text) - 1 - size, 0)) > 0 ||
           (got < 0 && errno == EAGAIN)) {
        if (got > 0)
            size += (size_t)got;
        else
            event_base_loop(base, EVLOOP_ONCE);
    }
    close(fd);
    text[size] = '\0';
    return text;
}

static void a_request_may_come_in_pieces(void **state)
{
    int fd = call("{\"comm");

    (void)state;
    say(fd, "and\":\"echo\"}\r\n");
    assert_string_equal(answer(fd), "{\"result\":" ECHO "}\n");
}

static void bad_requests_get_an_error(void **state)
{
    char endless[2 * ADMIN_REQUEST_MAX_BYTES] = "";

    (void)state;
    assert_mentions(answer(call("status\n")), "{\"error\":\"a request is one line of JSON");
    assert_mentions(answer(call("[]\n")), "one line of JSON");
    assert_mentions(answer(call("{\"command\":7}\n")), "one line of JSON");
    assert_mentions(answer(call("{\"command\":\"x\\u001b\"}\n")), "no command 'x?'");
    memset(endless, '[', sizeof(endless) - 1);
    assert_mentions(answer(call(endless)), "at most 4096 bytes");
}

static void a_command_may_report_progress_and_reply_later(void **state)
{
    int fd = call(HOLD);

    (void)state;
    admin_progress(held, json_integer(1));
    admin_progress(held, json_string("skipped, since the first is not out yet"));
    settle();
    admin_progress(held, json_integer(2));
    admin_reply(held, json_true());
    assert_string_equal(answer(fd), "{\"progress\":1}\n{\"progress\":2}\n{\"result\":true}\n");
    assert_non_null(held);
}

static void a_command_learns_that_its_caller_left(void **state)
{
    int fd = call(HOLD);

    (void)state;
    admin_progress(held, json_integer(1));
    close(fd);
    settle();
    assert_null(held);

    fd = call(HOLD);
    assert_non_null(held);
    admin_close(admin);
    admin = NULL;
    assert_null(held);
    assert_string_equal(answer(fd), "");
}

static void idle_callers_give_way_and_time_out(void **state)
{
    int idle[ADMIN_CALLS_MAX];

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(idle); i++)
        idle[i] = call("{");
    assert_mentions(answer(call(ECHO "\n")), "result");
    assert_mentions(answer(idle[0]), "too many callers");
    for (size_t i = 1; i < ARRAY_LEN(idle); i++)
        assert_mentions(answer(idle[i]), "no whole request came");
}

static void the_socket_is_private_and_removed(void **state)
{
    struct stat status;

    (void)state;
    assert_int_equal(stat(PATH, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
    admin_close(admin);
    admin = NULL;
    assert_int_equal(access(PATH, F_OK), -1);
}

static void only_a_stale_socket_is_replaced(void **state)
{
    struct unix_listener dead;
    struct admin *second = NULL;
    char too_long[UNIX_PATH_BYTES + 1] = "";

    (void)state;
    assert_int_equal(open_at(PATH, &second), -EADDRINUSE);
    assert_mentions(answer(call(ECHO "\n")), "result");
    scratch_dir_write("file", "precious", 0600);
    assert_int_equal(open_at("file", &second), -ENOTSOCK);
    assert_int_equal(access("file", F_OK), 0);
    memset(too_long, 'x', UNIX_PATH_BYTES);
    assert_int_equal(open_at(too_long, &second), -ENAMETOOLONG);
    assert_int_equal(unix_listen("stale", &dead, &problem), 0);
    close(dead.fd);
    assert_int_equal(open_at("stale", &second), 0);
    admin_close(second);
}

struct asker {
    const char *command;
    json_t *result;
    int error, progress_count;
};

static void count_progress(const json_t *progress, void *user)
{
    ((struct asker *)user)->progress_count += (int)json_integer_value(progress);
}

static void ask(struct asker *asker, const char *path, unsigned timeout_ms)
{
    json_t *request = json_pack("{ss}", "command", asker->command);
    struct admin_question question = {path, request, timeout_ms, count_progress, asker};

    asker->error = admin_ask(&question, &asker->result, &problem);
    json_decref(request);
}

static void *ask_patiently(void *asker)
{
    ask(asker, PATH, 60000);
    return NULL;
}

static void ask_while_serving(struct asker *asker)
{
    pthread_t thread;

    assert_int_equal(pthread_create(&thread, NULL, ask_patiently, asker), 0);
    while (pthread_tryjoin_np(thread, NULL) == EBUSY) {
        settle();
        usleep(200);
    }
}

static void the_caller_gets_progress_results_and_errors(void **state)
{
    struct asker large = {.command = "large"}, unknown = {.command = "unknown"};

    (void)state;
    ask_while_serving(&large);
    assert_int_equal(large.error, 0);
    assert_int_equal(large.progress_count, 1);
    assert_int_equal(json_string_length(large.result), LARGE_BYTES);
    json_decref(large.result);
    ask_while_serving(&unknown);
    assert_int_equal(unknown.error, -EREMOTEIO);
    assert_mentions(problem.text, "no command 'unknown'");
}

static void a_frozen_or_absent_daemon_does_not_hang_the_caller(void **state)
{
    struct asker asker = {.command = "echo"};
    int fd;

    (void)state;
    ask(&asker, "absent", 20);
    assert_int_equal(asker.error, -ENOENT);
    ask(&asker, PATH, 20);
    assert_int_equal(asker.error, -ETIMEDOUT);
    while ((fd = unix_connect(PATH)) >= 0)
        close(fd);
    assert_int_equal(fd, -EAGAIN);
    ask(&asker, PATH, 20);
    assert_int_equal(asker.error, -ETIMEDOUT);
}

#define served_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        served_test(a_request_may_come_in_pieces),
        served_test(bad_requests_get_an_error),
        served_test(a_command_may_report_progress_and_reply_later),
        served_test(a_command_learns_that_its_caller_left),
        served_test(idle_callers_give_way_and_time_out),
        served_test(the_socket_is_private_and_removed),
        served_test(only_a_stale_socket_is_replaced),
        served_test(the_caller_gets_progress_results_and_errors),
        served_test(a_frozen_or_absent_daemon_does_not_hang_the_caller),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
