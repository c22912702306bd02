/*
 * Stands in for 5,000 lenders and 5,000 clients before one trader, each on a connection of its own.
 * Each client borrows from four lenders, which name it. All refresh at the daemons' default rates.
 */
#include "tests/bench/rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    HOSTS = 5000,
    LOANS = 4,
};

#define REPORT_NS (5 * SECOND)
#define POLL_NS   (2 * REPORT_NS)
#define TURN_NS   (REPORT_NS / HOSTS)

/* The lenders come first. A daemon's incarnation is its place plus 1. */
struct stand_in {
    struct conn *conn;
    bool open;
};

static struct stand_in stand_ins[2 * HOSTS];
static struct shell *shell;
static struct io *io;
static struct addr trader;
static uint64_t next_turn_ns = NEVER;
static unsigned turn;

static struct message introduction(enum control_type type, unsigned place, uint64_t refresh_ns)
{
    struct message message = {.type = (uint8_t)type,
                              .incarnation = place + 1,
                              .release = RPSWAP_VERSION,
                              .keys = key_ring_fingerprints(shell_keys(shell)),
                              .lifetime_ns = 3 * refresh_ns + 2 * SECOND};

    (void)snprintf(message.name, sizeof(message.name), "%s-%u.example.com",
                   place < HOSTS ? "lender" : "client", place % HOSTS);
    name_copy(message.domain, message.name);
    return message;
}

static void advertise(struct conn *conn, unsigned lender)
{
    struct message advert = introduction(MSG_ADVERTISE, lender, POLL_NS);

    advert.state = MEMBER_LENDING;
    advert.bytes = advert.leased_bytes = 8 * GIB;
    advert.stored_bytes = 3 * GIB;
    addr_list_add(&advert.addrs, &conn->local);
    io->send(io, conn, &advert);
    for (unsigned i = 0; i < LOANS; i++) {
        struct message naming =
            introduction(MSG_BORROWER, HOSTS + (lender + HOSTS - i) % HOSTS, POLL_NS);

        naming.target = advert.incarnation;
        naming.addrs = advert.addrs;
        io->send(io, conn, &naming);
    }
}

static void report(struct conn *conn, unsigned client)
{
    struct message message = introduction(MSG_REPORT, HOSTS + client, REPORT_NS);

    message.state = MEMBER_HEALTHY;
    message.flags = FLAG_MIRROR;
    message.bytes = 4 * GIB;
    message.used_bytes = 3 * GIB;
    for (unsigned i = 0; i < LOANS; i++)
        message.lenders.at[message.lenders.count++] = (client + i) % HOSTS + 1;
    io->send(io, conn, &message);
}

static void refresh(struct stand_in *stand_in)
{
    unsigned place = (unsigned)(stand_in - stand_ins);

    if (stand_in->open && place < HOSTS) {
        advertise(stand_in->conn, place);
    } else if (stand_in->open) {
        report(stand_in->conn, place - HOSTS);
    } else if (!stand_in->conn) {
        stand_in->conn = io->connect(io, &trader);
        if (!stand_in->conn)
            rig_fail("cannot connect", "out of memory");
        stand_in->conn->user = stand_in;
    }
}

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    (void)core;
    io = shell_io(shell);
    trader = *rig_only_trader(traders);
    next_turn_ns = now;
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct stand_in *stand_in = conn->user;

    (void)core, (void)now;
    stand_in->open = true;
    refresh(stand_in);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    (void)core, (void)conn, (void)message, (void)now;
    rig_fail("the trader", "it has answered what needs no answer");
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct stand_in *stand_in = conn->user;

    (void)core, (void)now;
    if (stand_in->open)
        rig_fail("lost a connection", conn_error_text(error));
    stand_in->conn = NULL;
}

/* Each turn is one client's, and every other turn also a lender's. */
static uint64_t on_run(struct core *core, uint64_t now)
{
    (void)core;
    for (; next_turn_ns <= now; next_turn_ns += TURN_NS, turn++) {
        refresh(&stand_ins[HOSTS + turn % HOSTS]);
        if (turn % 2 == 0)
            refresh(&stand_ins[turn / 2 % HOSTS]);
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

    rig_call_trader("fleet", "Call a trader as 5,000 lenders and 5,000 clients, until signalled.",
                    &core, &shell, argc, argv);
    return EXIT_SUCCESS;
}
