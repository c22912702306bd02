/*
 * Times a lookup every millisecond, on one open connection to a trader, and prints "ready" after
 * the first. Once it is signalled, it prints their number; the median, the 99th percentile and the
 * longest in microseconds; and the fewest adverts in any answer.
 */
#include "tests/bench/rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LOOKUPS_MAX = 1000000,
};

/* Lets the trader fall asleep, as it would between real lookups. */
#define PAUSE_NS MILLISECOND

static struct shell *shell;
static struct io *io;
static struct conn *trader;
static uint64_t ask_at_ns = NEVER, asked_ns;
static uint64_t took_ns[LOOKUPS_MAX];
static unsigned answered;
static uint64_t adverts, fewest_adverts = UINT64_MAX;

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
    adverts += message->type == MSG_ADVERT;
    if (message->type != MSG_END)
        return;
    took_ns[answered++] = shell_now() - asked_ns;
    fewest_adverts = min_u64(fewest_adverts, adverts);
    if (answered == 1)
        (void)fputs("ready\n", stderr);
    if (answered == LOOKUPS_MAX)
        rig_fail("no result", "nobody has stopped it");
    ask_at_ns = now + PAUSE_NS;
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
    adverts = 0;
    asked_ns = shell_now();
    io->send(io, trader, &(struct message){.type = MSG_LOOKUP, .bytes = 64 * MIB, .domain = "own"});
    return NEVER;
}

static int compare_times(const void *left, const void *right)
{
    const uint64_t *a = left, *b = right;

    return (*a > *b) - (*a < *b);
}

static double percentile_us(unsigned percent)
{
    unsigned rank = (answered * percent + 99) / 100;

    return (double)took_ns[rank - 1] / 1e3;
}

int main(int argc, char **argv)
{
    struct core core = {.opened = on_opened,
                        .message = on_message,
                        .closed = on_closed,
                        .traders = on_traders,
                        .run = on_run};

    rig_call_trader("lookups", "Time a trader's answers to lookups.", &core, &shell, argc, argv);
    if (answered == 0)
        rig_fail("no result", "no lookup was answered");
    qsort(took_ns, answered, sizeof(took_ns[0]), compare_times);
    printf("%u %.1f %.1f %.1f %u\n", answered, percentile_us(50), percentile_us(99),
           percentile_us(100), (unsigned)fewest_adverts);
    return EXIT_SUCCESS;
}
