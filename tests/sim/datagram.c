/* The simulated UDP network, and all that can go wrong in it. */
#include "tests/sim/heap.h"
#include "tests/sim/internal.h"

#include <stdlib.h>

enum {
    BACKLOG_MAX = 256, /* stands for the socket buffer of a frozen daemon */
    IPV4_UDP_HEADER_BYTES = 28,
    IPV6_UDP_HEADER_BYTES = 48,
};

struct flight {
    struct event event;
    struct list link; /* in a backlog */
    struct node *from, *to;
    size_t size;
    uint8_t bytes[];
};

static void arrive(struct sim *sim, struct event *event)
{
    struct flight *flight = container_of(event, struct flight, event);
    struct node *to = flight->to;
    struct path path = {.peer = flight->from->addr, .local = to->addr};

    if (to->state == NODE_FROZEN && to->backlog_count < BACKLOG_MAX) {
        list_append(&to->backlog, &flight->link);
        to->backlog_count++;
        return;
    }
    if (to->state == NODE_RUNNING && to->core->datagram) {
        IN_CORE(to->core->datagram(to->core, &path, flight->bytes, flight->size, sim->now));
        node_wake(to);
    }
    free(flight);
}

void datagram_release_backlog(struct node *node)
{
    while (!list_empty(&node->backlog)) {
        struct flight *flight = container_of(list_pop(&node->backlog), struct flight, link);

        sim_schedule(node->sim, &flight->event, node->sim->now);
    }
    node->backlog_count = 0;
}

static struct flight *launch(const struct packet *packet, uint64_t delay_ns)
{
    struct sim *sim = packet->from->sim;
    struct flight *flight = sim_alloc(sizeof(*flight) + packet->size);

    flight->event.fire = arrive;
    flight->from = packet->from;
    flight->to = packet->to;
    flight->size = packet->size;
    memcpy(flight->bytes, packet->bytes, packet->size);
    sim_schedule(sim, &flight->event, sim->now + sim->network.latency_ns + delay_ns);
    return flight;
}

void sim_inject(struct node *from, struct node *to, const uint8_t *bytes, size_t size)
{
    launch(&(struct packet){.from = from, .to = to, .bytes = bytes, .size = size}, 0);
}

static void corrupt(struct rng *rng, struct flight *flight)
{
    unsigned at = rng_below(rng, flight->size);

    if (rng_chance(rng, 25))
        flight->size = at;
    else
        flight->bytes[at] ^= (uint8_t)rng_range(rng, 1, UINT8_MAX);
}

static bool is_lost(struct sim *sim, const struct packet *packet)
{
    size_t header_bytes = sim->ipv6 ? IPV6_UDP_HEADER_BYTES : IPV4_UDP_HEADER_BYTES;
    enum cut cut = packet->from->cut_to[packet->to->index];

    return (sim->hooks.packet && !sim->hooks.packet(sim, packet)) || cut > CUT_LARGE ||
           (cut == CUT_LARGE && packet->size > LARGE_DATAGRAM_BYTES) ||
           packet->size + header_bytes > sim->network.mtu_bytes ||
           rng_chance(&sim->rng, sim->network.loss_percent);
}

/* Returns NEVER if the queue is full. */
static uint64_t queueing_ns(struct sim *sim, const struct packet *packet)
{
    bool inbound = packet->to->kind == NODE_CLIENT;
    uint64_t *ends_ns = &(inbound ? packet->to : packet->from)->queue_ends_ns[inbound];
    uint64_t rate = sim->network.bytes_per_second;

    if (!rate || (!inbound && packet->from->kind != NODE_CLIENT))
        return 0;
    if (excess(*ends_ns, sim->now) * rate / SECOND + packet->size > sim->network.queue_bytes)
        return NEVER;
    *ends_ns = max_u64(*ends_ns, sim->now) + packet->size * SECOND / rate;
    return *ends_ns - sim->now;
}

static void carry(struct sim *sim, const struct packet *packet)
{
    const struct network *network = &sim->network;
    struct rng *rng = &sim->rng;
    struct flight *flight;
    uint64_t delay_ns = is_lost(sim, packet) ? NEVER : queueing_ns(sim, packet);

    if (delay_ns == NEVER) {
        sim_say(packet->from, 2, "  (lost)");
        return;
    }
    delay_ns += rng_range(rng, 0, network->jitter_ns);
    if (rng_chance(rng, network->late_percent))
        delay_ns += rng_range(rng, 0, network->late_ns);
    flight = launch(packet, delay_ns);
    if (rng_chance(rng, network->corrupt_percent))
        corrupt(rng, flight);
    if (rng_chance(rng, network->duplicate_percent))
        launch(packet, rng_range(rng, 0, rng_chance(rng, 50) ? delay_ns : network->late_ns));
}

void datagram_transmit(struct node *from, const struct path *path, const uint8_t *bytes,
                       size_t size, size_t segment)
{
    struct sim *sim = from->sim;
    struct packet packet = {.from = from, .to = node_at(sim, &path->peer)};
    bool has_source = path->local.family == ADDR_NONE || addr_same_host(&path->local, &from->addr);

    sim_check(sim, size > 0 && size <= RPP_BATCH_BYTES);
    sim_check(sim, segment > 0 && segment <= RPP_DATAGRAM_MAX);
    sim_check(sim, size <= segment * RPP_BATCH_DATAGRAMS);
    sim_check(sim, has_source || from->has_moved);
    if (!has_source || !packet.to || from->state != NODE_RUNNING)
        return;
    for (size_t at = 0; at < size; at += segment) {
        packet.bytes = bytes + at;
        packet.size = min_u64(segment, size - at);
        audit_packet(&packet);
        carry(sim, &packet);
    }
}

void sim_cut(struct node *from, const struct node *to, enum cut cut)
{
    static const char *const names[] = {"nothing", "large datagrams", "UDP", "everything"};

    if (from->cut_to[to->index] != cut)
        sim_say(from, 1, "* loses %s that it sends to %s", names[cut], to->name);
    from->cut_to[to->index] = cut;
}

void sim_isolate(struct node *node, enum cut cut)
{
    for (unsigned i = 0; i < node->sim->node_count; i++) {
        sim_cut(node, node->sim->nodes[i], cut);
        sim_cut(node->sim->nodes[i], node, cut);
    }
}

void sim_calm(struct sim *sim)
{
    sim->network = (struct network){
        .latency_ns = sim->network.latency_ns,
        .mtu_bytes = sim->network.mtu_bytes,
    };
    for (unsigned i = 0; i < sim->node_count; i++)
        sim_isolate(sim->nodes[i], CUT_NONE);
}

const struct record *packet_find(const struct packet *packet, enum record_type type)
{
    for (unsigned i = 0; i < packet->record_count; i++)
        if (packet->records[i].type == type)
            return &packet->records[i];
    return NULL;
}
