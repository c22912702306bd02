#include "rpctl/doctor/probe.h"

#include "common/net/net.h"
#include "common/shell.h"
#include "proto/requester.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define GREETING_TIMEOUT (4 * SECOND)
#define PING_TIMEOUT     (2 * SECOND) /* for any answer, and for one of full size */
#define PING_INTERVAL    (100 * MILLISECOND)

enum {
    JUMBO_MTU = 9000, /* the most that RPP uses */
};

/* One address of one lender. A connection's `user` is its probe, whose session is its index + 1. */
struct probe {
    struct probe_result result, *best;
    uint64_t target;
    struct conn *conn; /* NULL once it is over */
    uint64_t deadline, full_ping_ns;
    struct requester requester;
};

struct prober {
    struct core core;
    struct shell *shell;
    struct batch batch;
    struct probe *probes;
    uint32_t count;
};

static unsigned header_bytes(const struct addr *addr)
{
    return addr->family == ADDR_V4 ? 28 : 48;
}

static unsigned mtu_of(const char *interface)
{
    struct ifreq request = {0};
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return 0;
    snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", interface);

    int mtu = ioctl(fd, SIOCGIFMTU, &request) == 0 ? request.ifr_mtu : 0;

    close(fd);
    return (unsigned)mtu;
}

/* Of the interface that has the address `local`, or 0. */
static unsigned interface_mtu(const struct addr *local)
{
    struct ifaddrs *all;
    unsigned mtu = 0;

    if (getifaddrs(&all) < 0)
        return 0;
    for (const struct ifaddrs *at = all; at && mtu == 0; at = at->ifa_next) {
        struct addr addr = at->ifa_addr ? net_from_sockaddr(at->ifa_addr) : (struct addr){0};

        if (addr_same_host(&addr, local))
            mtu = mtu_of(at->ifa_name);
    }
    freeifaddrs(all);
    return (unsigned)min_u64(mtu, JUMBO_MTU);
}

static uint32_t session_of(const struct prober *prober, const struct probe *probe)
{
    return (uint32_t)(probe - prober->probes) + 1;
}

static void finish(struct prober *prober, struct probe *probe, const char *fault)
{
    struct probe_result *best = probe->best;

    if (probe->conn)
        prober->batch.io->close(prober->batch.io, probe->conn);
    probe->conn = NULL;
    requester_close(&probe->requester);
    snprintf(probe->result.fault, sizeof(probe->result.fault), "%s", fault);
    if (best->addr.family == ADDR_NONE || probe->result.stage > best->stage)
        *best = probe->result;
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct prober *prober = container_of(core, struct prober, core);
    struct probe *probe = conn->user;
    struct io *io = prober->batch.io;
    /* With a real client's identity, this would pass for its restart and free its leases. */
    struct message hello = {
        .type = MSG_HELLO,
        .name = "rpctl doctor",
        .identity = io_random_id(io),
        .incarnation = io_random_id(io),
        .target = probe->target,
        .session = session_of(prober, probe),
    };

    (void)now;
    probe->result.stage = PROBE_CONNECTED;
    probe->result.interface_mtu = interface_mtu(&conn->local);
    io->send(io, conn, &hello);
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct prober *prober = container_of(core, struct prober, core);
    struct probe *probe = conn->user;

    if (message->type == MSG_REFUSED)
        finish(prober, probe, message->text);
    if (message->type != MSG_WELCOME || probe->result.stage != PROBE_CONNECTED)
        return;
    if (message->incarnation != probe->target) {
        finish(prober, probe, "another lender answers there");
    } else if (requester_open(&probe->requester, &prober->batch, conn, session_of(prober, probe),
                              message->session) < 0) {
        finish(prober, probe, conn_error_text(-ENOMEM));
    } else {
        probe->result.stage = PROBE_WELCOMED;
        probe->deadline = now + PING_TIMEOUT;
    }
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct probe *probe = conn->user;

    (void)now;
    probe->conn = NULL;
    finish(container_of(core, struct prober, core), probe, conn_error_text(error));
}

static void on_datagram(struct core *core, const struct path *path, const uint8_t *bytes,
                        size_t size, uint64_t now)
{
    struct prober *prober = container_of(core, struct prober, core);
    uint32_t index = datagram_session(bytes, size) - 1;
    struct probe *probe = index < prober->count ? &prober->probes[index] : NULL;

    (void)path;
    if (!probe || !probe->requester.link.batch ||
        !requester_receive(&probe->requester, bytes, size, now))
        return;
    probe->result.stage = PROBE_ANSWERED;
    probe->result.path_mtu =
        probe->requester.link.datagram_bytes + header_bytes(&probe->result.addr);
}

/* The requester tries only the common sizes, which need not include the interface's. */
static uint64_t ping_in_full(struct probe *probe, uint64_t now)
{
    unsigned bytes = probe->result.interface_mtu - header_bytes(&probe->result.addr);

    if (now >= probe->full_ping_ns) {
        link_probe(&probe->requester.link,
                   &(struct record){.type = RECORD_PING, .probe_bytes = (uint16_t)bytes});
        probe->full_ping_ns = now + PING_INTERVAL;
    }
    return probe->full_ping_ns;
}

static uint64_t run_probe(struct prober *prober, struct probe *probe, uint64_t now)
{
    const struct probe_result *result = &probe->result;
    bool answered = result->stage == PROBE_ANSWERED;

    if (now >= probe->deadline || probe->best->stage == PROBE_ANSWERED ||
        (answered && result->path_mtu >= result->interface_mtu)) {
        finish(prober, probe, "");
        return now; /* the lender's other probes may now be needless */
    }

    uint64_t deadline = min_u64(probe->deadline, requester_run(&probe->requester, now));

    return answered ? min_u64(deadline, ping_in_full(probe, now)) : deadline;
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct prober *prober = container_of(core, struct prober, core);
    uint64_t deadline = NEVER;

    for (uint32_t i = 0; i < prober->count; i++)
        if (prober->probes[i].conn)
            deadline = min_u64(deadline, run_probe(prober, &prober->probes[i], now));
    batch_flush(&prober->batch);
    if (deadline == NEVER)
        shell_stop(prober->shell);
    return deadline;
}

static void launch(struct prober *prober, const struct roster_member *lender,
                   struct probe_result *best)
{
    *best = (struct probe_result){0};
    for (unsigned i = 0; i < lender->addrs.count; i++) {
        struct probe *probe = &prober->probes[prober->count++];

        probe->result.addr = lender->addrs.at[i];
        probe->best = best;
        probe->target = lender->incarnation;
        probe->deadline = shell_now() + GREETING_TIMEOUT;
        requester_init(&probe->requester, PING_INTERVAL);
        probe->conn = prober->batch.io->connect(prober->batch.io, &probe->result.addr);
        if (probe->conn)
            probe->conn->user = probe;
        else
            finish(prober, probe, conn_error_text(-ENOMEM));
    }
}

static int run_prober(struct prober *prober, const struct roster *roster,
                      struct probe_result *results)
{
    int error = shell_attach(prober->shell, &prober->core);

    if (error)
        return error;
    prober->batch.io = shell_io(prober->shell);
    for (size_t i = 0; i < roster->lenders.count; i++)
        launch(prober, &roster->lenders.at[i], &results[i]);
    return shell_run(prober->shell);
}

int probe_lenders(const struct key_ring *keys, const struct roster *roster,
                  struct probe_result *results)
{
    struct prober prober = {
        .core = {.opened = on_opened,
                 .message = on_message,
                 .closed = on_closed,
                 .datagram = on_datagram,
                 .run = on_run},
        .probes = calloc(roster->lenders.count * ADDR_LIST_MAX, sizeof(struct probe)),
    };
    int error = prober.probes ? shell_new(keys, &prober.shell) : -ENOMEM;

    if (!error)
        error = run_prober(&prober, roster, results);
    for (uint32_t i = 0; i < prober.count; i++)
        requester_close(&prober.probes[i].requester);
    shell_free(prober.shell);
    free(prober.probes);
    return error;
}
