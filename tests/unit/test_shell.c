#include "common/net/net.h"
#include "common/shell.h"

#include <signal.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static struct shell *shell;
static struct core core;
static uint64_t deadline;
static unsigned runs, datagrams;
static struct path last_path;
static struct trader_list found;

static void on_datagram(struct core *self, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    (void)self, (void)now;
    assert_int_equal(size, 2);
    assert_memory_equal(bytes, "hi", 2);
    last_path = *path;
    datagrams++;
    shell_stop(shell);
}

static void on_traders(struct core *self, const struct trader_list *traders, uint64_t now)
{
    (void)self, (void)now;
    found = *traders;
    shell_stop(shell);
}

static uint64_t on_run(struct core *self, uint64_t now)
{
    (void)self;
    runs++;
    if (now >= deadline)
        shell_stop(shell);
    return deadline;
}

static int set_up(void **state)
{
    static const struct key_ring keys = {{{{1}, 1}}, 1};

    (void)state;
    alarm(60); /* ends a wait that would never end */
    core = (struct core){.datagram = on_datagram, .traders = on_traders, .run = on_run};
    deadline = NEVER;
    runs = datagrams = 0;
    return shell_new(&keys, &shell) || shell_attach(shell, &core);
}

static int tear_down(void **state)
{
    (void)state;
    shell_free(shell);
    return 0;
}

static void sleeps_until_each_deadline(void **state)
{
    (void)state;
    for (int i = 0; i < 3; i++) {
        runs = 0;
        deadline = shell_now() + 5 * MILLISECOND;
        assert_int_equal(shell_run(shell), 0);
        assert_true(shell_now() >= deadline);
        assert_in_range(runs, 1, 3);
    }
}

static bool always_more(void *user, uint64_t now)
{
    (void)user, (void)now;
    if (runs == 100)
        raise(SIGTERM);
    return true;
}

static void on_signal(void *user, int number)
{
    *(int *)user = number;
    shell_stop(shell);
}

static void a_busy_hook_neither_sleeps_nor_shuts_out_events(void **state)
{
    static int number;

    (void)state;
    shell_on_turn(shell, always_more, NULL);
    assert_int_equal(shell_on_signal(shell, on_signal, &number), 0);
    assert_int_equal(shell_run(shell), 0);
    assert_int_equal(number, SIGTERM);
}

static void transmits_from_the_port_it_listens_on(void **state)
{
    struct path path = {.peer = {{127, 0, 0, 1}, 0, ADDR_V4}};
    struct io *io = shell_io(shell);

    (void)state;
    assert_int_equal(shell_listen(shell, &path.peer), 0);
    io->transmit(io, &path, (const uint8_t *)"hihi", 4, 2);
    while (datagrams < 2)
        assert_int_equal(shell_run(shell), 0);
    assert_true(addr_equal(&last_path.peer, &path.peer));
}

static void resolves_names_and_merges_duplicates(void **state)
{
    unsigned matches = 0;

    (void)state;
    assert_int_equal(shell_find_traders(shell, "127.0.0.1:9 localhost:9 localhost:10"), 0);
    assert_int_equal(shell_run(shell), 0);
    for (unsigned i = 0; i < found.count; i++)
        matches += addr_same_host(&found.at[i], &(struct addr){{127, 0, 0, 1}, 0, ADDR_V4});
    assert_int_equal(matches, 2);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(sleeps_until_each_deadline),
        TEST(a_busy_hook_neither_sleeps_nor_shuts_out_events),
        TEST(transmits_from_the_port_it_listens_on),
        TEST(resolves_names_and_merges_duplicates),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
