/* Simulated hosts: each drives one core, and gives it a `struct io` and its memory figures. */
#include "tests/sim/books.h"
#include "tests/sim/drive.h"
#include "tests/sim/heap.h"
#include "tests/sim/inspect.h"
#include "tests/sim/internal.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    CLIENT_PORT = 40000,
    EAGER_RUNS_MAX = 10000, /* in a row, with no input and no sleep to speak of */
};

static struct node *node_of(struct io *io)
{
    return container_of(io, struct node, io);
}

static struct conn *io_connect(struct io *io, const struct addr *to)
{
    struct conn *conn;

    OFF_CORE(conn = stream_connect(node_of(io), to));
    return conn;
}

static void io_send(struct io *io, struct conn *conn, const struct message *message)
{
    struct message sent = *message;

    if (node_of(io)->whole_only && sent.type == MSG_WELCOME)
        sent.flags &= ~(uint32_t)FLAG_ELASTIC;
    if (!node_of(io)->muted)
        OFF_CORE(stream_send(conn, &sent));
}

static void io_close(struct io *io, struct conn *conn)
{
    (void)io;
    OFF_CORE(stream_close(conn));
}

static void io_transmit(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                        size_t segment)
{
    if (!node_of(io)->muted)
        OFF_CORE(datagram_transmit(node_of(io), path, bytes, size, segment));
}

static void io_random(struct io *io, void *bytes, size_t size)
{
    rng_fill(&node_of(io)->sim->rng, bytes, size);
}

static void io_log_line(struct io *io, enum log_level level, const char *line)
{
    if (!node_of(io)->muted)
        OFF_CORE(sim_log(node_of(io), level, line));
}

static void measure(struct host_meter *meter, struct host_figures *figures)
{
    const struct node *node = container_of(meter, struct node, meter);
    uint64_t resident_bytes = node->lender ? inspect_resident_bytes(node) : 0;

    figures->total_bytes = node->total_bytes;
    figures->available_bytes = excess(node->total_bytes, node->used_bytes + resident_bytes);
}

static unsigned spare_cpu_percent(struct host_meter *meter)
{
    return container_of(meter, struct node, meter)->spare_cpu_percent;
}

/* The clock stands still inside a core, so the stopwatch adds the work done in this run. */
static uint64_t stopwatch_ns(struct host_meter *meter)
{
    const struct node *node = container_of(meter, struct node, meter);
    uint64_t reads = node->lender ? inspect_reads(node) - node->reads_charged : 0;

    return node->sim->now + reads * node->read_cost_ns;
}

/* From the ranges set aside for documentation. */
static struct addr make_addr(const struct node *node, uint16_t port)
{
    uint8_t host = (uint8_t)++node->sim->addrs_made;

    if (node->sim->ipv6)
        return (struct addr){{0x20, 0x01, 0x0d, 0xb8, [15] = host}, port, ADDR_V6};
    return (struct addr){{192, 0, 2, host}, port, ADDR_V4};
}

static void set_defaults(struct node *node)
{
    node->seat = node->index + 1;
    node->total_bytes = GIB;
    node->used_bytes = 128 * MIB;
    node->spare_cpu_percent = 200;
    node->lender_config = (struct lender_config){
        .listen = node->addr,
        .lend_max_bytes = UINT64_MAX,
        .max_percent = 90,
        .poll_ns = 10 * SECOND,
        .lease_timeout_ns = 3600 * SECOND,
    };
    node->client_config = (struct client_config){
        .identity = node->index + 1,
        .mode = MODE_REMOTE,
        .size_bytes = MIB,
        .stretch_bytes = 128 * KIB,
        .spread = true,
        .start_timeout_ns = 10 * SECOND,
        .dead_after_ns = 2 * SECOND,
        .write_timeout_ns = 60 * SECOND,
    };
    name_copy(node->lender_config.name, node->name);
    name_copy(node->lender_config.domain, node->name);
    name_copy(node->client_config.name, node->name);
    name_copy(node->client_config.domain, node->name);
}

struct node *sim_add(struct sim *sim, enum node_kind kind)
{
    static const struct {
        const char *name;
        uint16_t port;
    } kinds[] = {
        [NODE_TRADER] = {"trader", TRADER_PORT},
        [NODE_LENDER] = {"lender", LENDER_PORT},
        [NODE_CLIENT] = {"client", CLIENT_PORT},
    };
    struct node *node;

    sim_check(sim, sim->node_count < SIM_NODES_MAX);
    node = sim_alloc(sizeof(*node));
    node->sim = sim;
    node->index = sim->node_count++;
    node->kind = kind;
    node->addr = make_addr(node, kinds[kind].port);
    snprintf(node->name, sizeof(node->name), "%s%u", kinds[kind].name, node->index);
    node->io = (struct io){
        .connect = io_connect,
        .send = io_send,
        .close = io_close,
        .transmit = io_transmit,
        .random = io_random,
        .log = io_log_line,
    };
    node->meter = (struct host_meter){measure, spare_cpu_percent, stopwatch_ns, NULL};
    list_init(&node->backlog);
    set_defaults(node);
    sim->nodes[node->index] = node;
    return node;
}

struct node *node_at(const struct sim *sim, const struct addr *addr)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (addr_equal(&sim->nodes[i]->addr, addr))
            return sim->nodes[i];
    return NULL;
}

static struct client *make_client(struct node *node)
{
    struct client_config *config = &node->client_config;

    if (node->drive) {
        config->disk = disk_new(&node->drive->drive, (uint32_t)(config->size_bytes / PAGE_BYTES),
                                config->dead_after_ns);
        sim_check(node->sim, config->disk);
    }
    takeover_provide(node);
    return client_new(config, &node->io, node->sim->now);
}

/* Returns NULL when out of memory. */
static struct core *make_core(struct node *node)
{
    switch (node->kind) {
    case NODE_TRADER:
        node->trader = trader_new(&node->io);
        return node->trader ? trader_core(node->trader) : NULL;
    case NODE_LENDER:
        node->lender = lender_new(&node->lender_config, &node->io, &node->meter, node->sim->now);
        return node->lender ? lender_core(node->lender) : NULL;
    case NODE_CLIENT:
        node->client = make_client(node);
        return node->client ? client_core(node->client) : NULL;
    }
    return NULL;
}

void node_start(struct node *node)
{
    struct sim *sim = node->sim;
    struct trader_list traders = {0};

    sim_check(sim, !node->core);
    sim_say(node, 1, "* starts");
    node->state = NODE_RUNNING;
    node->reads_charged = 0;
    node->client_config.seat = node->lender_config.seat = node->seat;
    IN_CORE(node->core = make_core(node));
    sim_check(sim, node->core);
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->kind == NODE_TRADER)
            traders.at[traders.count++] = sim->nodes[i]->addr;
    if (node->core->traders)
        IN_CORE(node->core->traders(node->core, &traders, sim->now));
    node_wake(node);
}

static void end_daemon(struct node *node, enum node_state state)
{
    sim_check(node->sim, node->core);
    /* First, so that whatever a core says while it is freed reaches nobody. */
    node->state = state;
    if (node->trader)
        trader_free(node->trader);
    if (node->lender) {
        inspect_nourish(node);
        lender_free(node->lender);
    }
    if (node->client)
        client_free(node->client);
    if (node->drive) {
        node->drive->boot++;
        disk_free(node->client_config.disk);
    }
    takeover_release(node);
    node->trader = NULL;
    node->lender = NULL;
    node->client = NULL;
    node->core = NULL;
    stream_close_all(node, state != NODE_OFF);
    datagram_release_backlog(node);
}

void node_stop(struct node *node)
{
    sim_say(node, 1, "* stops");
    if (node->lender)
        lender_stop(node->lender);
    if (node->client) {
        client_stop(node->client, node->sim->now);
        node_run(node);
    }
    end_daemon(node, NODE_DOWN);
}

void node_kill(struct node *node)
{
    sim_say(node, 1, "* is killed");
    end_daemon(node, NODE_DOWN);
}

void node_power_off(struct node *node)
{
    sim_say(node, 1, "* loses power");
    end_daemon(node, NODE_OFF);
    node->seat += SIM_NODES_MAX;
}

void node_freeze(struct node *node)
{
    sim_check(node->sim, node->state == NODE_RUNNING);
    sim_say(node, 1, "* freezes");
    node->state = NODE_FROZEN;
}

void node_thaw(struct node *node)
{
    sim_check(node->sim, node->state == NODE_FROZEN);
    sim_say(node, 1, "* thaws");
    node->state = NODE_RUNNING;
    stream_poll_all(node->sim);
    datagram_release_backlog(node);
}

struct stutter {
    struct event event;
    struct node *node;
};

static void stutter(struct sim *sim, struct event *event)
{
    struct node *node = container_of(event, struct stutter, event)->node;

    if (node->state == NODE_FROZEN)
        node_thaw(node);
    else if (node->state == NODE_RUNNING && node->stall_ns)
        node_freeze(node);
    if (!node->stall_ns)
        free(event);
    else
        sim_schedule(sim, event,
                     sim->now + (node->state == NODE_FROZEN ? node->stall_ns
                                                            : node->period_ns - node->stall_ns));
}

void node_stutter(struct node *node, uint64_t stall_ns, uint64_t period_ns)
{
    if (stall_ns && !node->stall_ns) {
        struct stutter *first = sim_alloc(sizeof(*first));

        *first = (struct stutter){.event.fire = stutter, .node = node};
        sim_schedule(node->sim, &first->event, node->sim->now);
    }
    node->stall_ns = stall_ns;
    node->period_ns = period_ns;
}

struct addr node_fresh_addr(const struct node *node)
{
    return make_addr(node, node->addr.port);
}

void node_renumber(struct node *node, struct addr addr)
{
    sim_say(node, 1, "* moves to %s", addr_format(&addr).text);
    node->addr = addr;
    node->has_moved = true;
    node->troubled_ns = node->sim->now;
    node->lender_config.listen = addr;
    if (node->lender) {
        inspect_readdress(node);
        node_wake(node);
    }
}

void node_wake(struct node *node)
{
    node->deadline = max_u64(node->sim->now, node->busy_until);
    node->eager_runs = 0;
}

void node_run(struct node *node)
{
    uint64_t now = node->sim->now;

    if (node->sim->rationed)
        books_ration(node);
    IN_CORE(node->deadline = node->core->run(node->core, now));
    books_check(node);
    node->busy_until = stopwatch_ns(&node->meter);
    node->reads_charged = node->lender ? inspect_reads(node) : 0;
    node->deadline = max_u64(node->deadline, node->busy_until);
    node->eager_runs = node->deadline < now + MICROSECOND ? node->eager_runs + 1 : 0;
    if (node->eager_runs > EAGER_RUNS_MAX)
        sim_fail(node->sim, "%s spins: its deadline never moves ahead of the clock", node->name);
}
