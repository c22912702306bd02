/*
 * Stands in for 5,000 lenders before one trader. All connect at once, as they do when it restarts.
 * Their adverts are equal, which is the worst case for a lookup: it must draw lots among all.
 */
#include "tests/bench/rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LENDERS = 5000,
};

#define POLL_NS (10 * SECOND) /* rpsrvd's default */
#define TURN_NS (POLL_NS / LENDERS)

struct advertiser {
    struct conn *conn;
    bool open;
};

static struct advertiser advertisers[LENDERS];
static struct shell *shell;
static struct io *io;
static struct addr trader;
static uint64_t next_turn_ns = NEVER;
static unsigned turn;

static void advertise(const struct advertiser *advertiser)
{
    unsigned number = (unsigned)(advertiser - advertisers) + 1;
    struct message advert = {
        .type = MSG_ADVERTISE,
        .incarnation = number,
        .bytes = 8 * GIB,
        .lifetime_ns = 3 * POLL_NS,
    };
    struct addr addr = advertiser->conn->local;

    (void)snprintf(advert.name, sizeof(advert.name), "lender-%u", number);
    name_copy(advert.domain, advert.name);
    addr_list_add(&advert.addrs, &addr);
    io->send(io, advertiser->conn, &advert);
}

static void dial(struct advertiser *advertiser)
{
    advertiser->conn = io->connect(io, &trader);
    if (!advertiser->conn)
        rig_fail("cannot connect", "out of memory");
    advertiser->conn->user = advertiser;
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    (void)core;
    io = shell_io(shell);
    trader = *rig_only_trader(traders);
    for (unsigned i = 0; i < LENDERS; i++)
        if (!advertisers[i].conn)
            dial(&advertisers[i]);
    next_turn_ns = now;
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct advertiser *advertiser = conn->user;

    (void)core, (void)now;
    advertiser->open = true;
    advertise(advertiser);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    (void)core, (void)conn, (void)now;
    if (message->type == MSG_REFUSED)
        rig_fail("the trader refuses an advert", message->text);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct advertiser *advertiser = conn->user;

    (void)core, (void)now;
    if (advertiser->open)
        rig_fail("lost a connection", conn_error_text(error));
    advertiser->conn = NULL;
}

/* Their polls are spread evenly. At its own, each refreshes its advert or tries to connect again.
 */
static uint64_t on_run(struct core *core, uint64_t now)
{
    (void)core;
    for (; next_turn_ns <= now; next_turn_ns += TURN_NS) {
        struct advertiser *advertiser = &advertisers[turn++ % LENDERS];

        if (advertiser->open)
            advertise(advertiser);
        else if (!advertiser->conn)
            dial(advertiser);
    }
    return next_turn_ns;
}

int main(int argc, char **argv)
{
    struct core core = {.opened = on_opened,
                        .message = on_message,
                        .closed = on_closed,
                        .traders = on_traders,
                        .run = on_run};

    rig_call_trader("advertisers", "Advertise to a trader as 5,000 lenders, until signalled.",
                    &core, &shell, argc, argv);
    return EXIT_SUCCESS;
}
