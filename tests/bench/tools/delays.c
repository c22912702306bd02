/*
 * Makes a lookup every millisecond, on one open connection to a trader. It prints "ready" after the
 * first. Once it is signalled, it prints their number, and the longest in microseconds.
 */
#include "tests/bench/rig.h"

#include <stdio.h>
#include <stdlib.h>

static struct shell *shell;
static struct io *io;
static struct conn *trader;
static uint64_t ask_at_ns = NEVER, asked_ns, longest_ns;
static unsigned answered;

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    (void)core, (void)now;
    io = shell_io(shell);
    if (!io->connect(io, rig_only_trader(traders)))
        rig_fail("cannot connect", "out of memory");
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    (void)core;
    trader = conn;
    ask_at_ns = now;
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    (void)core, (void)conn;
    if (message->type != MSG_END)
        return;
    longest_ns = max_u64(longest_ns, shell_now() - asked_ns);
    ask_at_ns = now + MILLISECOND;
    if (answered++ == 0)
        (void)fputs("ready\n", stderr);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    (void)core, (void)conn, (void)now;
    rig_fail("lost the trader", conn_error_text(error));
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    (void)core;
    if (now < ask_at_ns)
        return ask_at_ns;
    ask_at_ns = NEVER;
    asked_ns = shell_now();
    io->send(io, trader, &(struct message){.type = MSG_LOOKUP, .bytes = 64 * MIB, .domain = "own"});
    return NEVER;
}

int main(int argc, char **argv)
{
    struct core core = {.opened = on_opened,
                        .message = on_message,
                        .closed = on_closed,
                        .traders = on_traders,
                        .run = on_run};

    rig_call_trader("delays", "Find the longest wait for a lookup, until signalled.", &core, &shell,
                    argc, argv);
    printf("%u %.1f\n", answered, (double)longest_ns / 1e3);
    return EXIT_SUCCESS;
}
