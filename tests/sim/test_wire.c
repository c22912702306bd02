/* What paging costs on the wire, counted record by record. */
#include "tests/sim/cluster.h"
#include "tests/sim/scenario.h"

static struct cluster warm_cluster(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster_start(&cluster);
    cluster_warm_up(&cluster);
    return cluster;
}

/* Completes the I/O in flight, and returns how many round trips that took, rounded up. */
static uint64_t finish_in_round_trips(struct cluster *cluster)
{
    uint64_t start = cluster->sim->now, trip_ns = 2 * cluster->sim->network.latency_ns;

    workload_finish(cluster->workload);
    return (cluster->sim->now - start + trip_ns - 1) / trip_ns;
}

static void a_page_costs_one_ack_and_no_nack(struct sim *sim)
{
    struct cluster cluster = warm_cluster(sim);
    const struct traffic *traffic = &sim->traffic;
    uint64_t pages = cluster.workload->page_count;

    workload_fill(cluster.workload, CONTENT_RANDOM);
    workload_verify(cluster.workload);
    sim_run(sim, SECOND);
    sim_check_equal(sim, traffic->records[RECORD_ACK], pages);
    sim_check_equal(sim, traffic->records[RECORD_NACK], 0);
    sim_check_equal(sim, traffic->records[RECORD_READ], pages);
    sim_check_equal(sim, traffic->units[RECORD_WRITE], pages * PAGE_UNITS);
    sim_check_equal(sim, traffic->units[RECORD_DATA], pages * PAGE_UNITS);
}

static void a_compressible_page_travels_small(struct sim *sim)
{
    struct cluster cluster = warm_cluster(sim);

    workload_fill(cluster.workload, CONTENT_TEXT);
    workload_verify(cluster.workload);
    sim_check(sim, sim->traffic.units[RECORD_WRITE] <= UINT64_C(2) * cluster.workload->page_count);
}

static void zero_pages_are_never_sent(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    const uint64_t *records = sim->traffic.records;

    cluster_start(&cluster);
    workload_verify(cluster.workload);
    workload_fill(cluster.workload, CONTENT_ZERO);
    workload_verify(cluster.workload);
    sim_check_equal(sim, records[RECORD_WRITE] + records[RECORD_READ] + records[RECORD_DISCARD], 0);

    workload_fill(cluster.workload, CONTENT_RANDOM);
    sim->traffic = (struct traffic){0};
    workload_fill(cluster.workload, CONTENT_ZERO);
    workload_verify(cluster.workload);
    sim_run(sim, SECOND);
    sim_check_equal(sim, records[RECORD_WRITE] + records[RECORD_READ], 0);
    sim_check_equal(sim, cluster_stored_bytes(sim), 0);
}

static void discards_give_memory_back(struct sim *sim)
{
    struct cluster cluster = warm_cluster(sim);

    workload_fill(cluster.workload, CONTENT_RANDOM);
    sim_check(sim, cluster_stored_bytes(sim) >= cluster.client->client_config.size_bytes);
    for (uint32_t page = 0; page < cluster.workload->page_count; page++)
        workload_discard(cluster.workload, page);
    workload_verify(cluster.workload);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_stored_bytes(sim), 0);
}

/* Loses, once, the fragment that holds one chosen unit of a page. */
struct one_loss {
    enum record_type type;
    unsigned unit;
    uint64_t lost, sent, sent_again; /* bitmaps of units */
};

static bool lose_one_fragment(struct sim *sim, const struct packet *packet)
{
    struct one_loss *loss = sim->hooks.user;
    const struct record *record = packet_find(packet, loss->type);
    uint64_t units = record ? unit_range(record->first, record->count) : 0;

    loss->sent_again |= loss->sent & units;
    loss->sent |= units;
    if (loss->lost || !(units >> loss->unit & 1))
        return true;
    loss->lost = units;
    return false;
}

/* Returns the round trips that the page took. */
static uint64_t page_with_one_loss(struct cluster *cluster, enum record_type type, unsigned unit)
{
    struct sim *sim = cluster->sim;
    struct one_loss loss = {.type = type, .unit = unit};
    uint64_t round_trips;

    sim->traffic = (struct traffic){0};
    sim->hooks = (struct hooks){.packet = lose_one_fragment, .user = &loss};
    if (type == RECORD_WRITE)
        workload_write(cluster->workload, 0, CONTENT_RANDOM);
    else
        workload_read(cluster->workload, 0);
    round_trips = finish_in_round_trips(cluster);
    sim_run(sim, SECOND);
    sim->hooks = (struct hooks){0};

    sim_check(sim, loss.lost != 0 && loss.lost != UINT64_MAX);
    sim_check_equal(sim, loss.sent_again, loss.lost);
    sim_check_equal(sim, sim->traffic.units[type],
                    PAGE_UNITS + (unsigned)__builtin_popcountll(loss.lost));
    return round_trips;
}

/* A gap is seen at once and costs one more round trip. A lost tail has to wait for the timer. */
static void check_loss_of_unit(struct sim *sim, unsigned unit, uint64_t round_trips_max)
{
    struct cluster cluster = warm_cluster(sim);

    sim_check(sim, page_with_one_loss(&cluster, RECORD_WRITE, unit) <= round_trips_max);
    sim_check_equal(sim, sim->traffic.records[RECORD_NACK], 1);
    sim_check_equal(sim, sim->traffic.records[RECORD_ACK], 1);

    sim_check(sim, page_with_one_loss(&cluster, RECORD_DATA, unit) <= round_trips_max);
    sim_check_equal(sim, sim->traffic.records[RECORD_READ], 2);
}

static void a_lost_first_fragment_is_sent_again_alone(struct sim *sim)
{
    check_loss_of_unit(sim, 0, 2);
}

static void a_lost_middle_fragment_is_sent_again_alone(struct sim *sim)
{
    check_loss_of_unit(sim, PAGE_UNITS / 2, 2);
}

static void a_lost_last_fragment_is_sent_again_alone(struct sim *sim)
{
    check_loss_of_unit(sim, PAGE_UNITS - 1, 50 * MILLISECOND / (2 * sim->network.latency_ns));
}

static bool lose_one_ack(struct sim *sim, const struct packet *packet)
{
    return !packet_find(packet, RECORD_ACK) || sim->traffic.records[RECORD_ACK] > 1;
}

static void a_lost_ack_does_not_cost_the_page_again(struct sim *sim)
{
    struct cluster cluster = warm_cluster(sim);

    sim->hooks.packet = lose_one_ack;
    workload_write(cluster.workload, 0, CONTENT_RANDOM);
    workload_finish(cluster.workload);
    sim_check_equal(sim, sim->traffic.records[RECORD_ACK], 2);
    sim_check_equal(sim, sim->traffic.units[RECORD_WRITE], PAGE_UNITS);
}

static bool check_that_requests_and_acks_ride(struct sim *sim, const struct packet *packet)
{
    sim_check(sim, !packet_find(packet, RECORD_READ) || packet_find(packet, RECORD_WRITE));
    sim_check(sim, !packet_find(packet, RECORD_ACK) || packet_find(packet, RECORD_DATA));
    return true;
}

static void an_exchange_takes_one_round_trip(struct sim *sim)
{
    struct cluster cluster = warm_cluster(sim);

    workload_write(cluster.workload, 0, CONTENT_RANDOM);
    workload_finish(cluster.workload);
    sim->traffic = (struct traffic){0};
    sim->hooks.packet = check_that_requests_and_acks_ride;
    workload_write(cluster.workload, 1, CONTENT_RANDOM);
    workload_read(cluster.workload, 0);
    sim_check_equal(sim, finish_in_round_trips(&cluster), 1);
    sim_check_equal(sim, sim->traffic.records[RECORD_ACK], 1);
    sim_check_equal(sim, sim->traffic.records[RECORD_READ], 1);
}

/* Tells the window from outside: the writes that have been on the wire, less those completed. */
struct window_gauge {
    bool used[RPP_SLOTS];
    uint32_t serials[RPP_SLOTS];
    uint64_t started;
};

static bool count_new_writes(struct sim *sim, const struct packet *packet)
{
    struct window_gauge *gauge = sim->hooks.user;

    for (unsigned i = 0; i < packet->record_count; i++) {
        const struct record *record = &packet->records[i];

        if (record->type != RECORD_WRITE)
            continue;
        gauge->started +=
            !gauge->used[record->slot] || gauge->serials[record->slot] != record->serial;
        gauge->used[record->slot] = true;
        gauge->serials[record->slot] = record->serial;
    }
    return true;
}

/* Lets 600 writes complete, and returns the most that were in flight during the last 100. */
static uint64_t settled_window(struct cluster *cluster, const struct window_gauge *gauge)
{
    const struct workload *workload = cluster->workload;
    uint64_t start = workload->completed, most = 0;

    sim_await(cluster->sim, workload->completed >= start + 500, 60 * SECOND);
    while (workload->completed < start + 600) {
        sim_step(cluster->sim, NEVER);
        most = max_u64(most, gauge->started - workload->completed);
    }
    return most;
}

static void the_window_shrinks_on_loss_and_grows_again(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    struct window_gauge gauge = {0};
    uint64_t before, during;

    cluster.client->client_config.size_bytes = 10 * MIB;
    cluster_start(&cluster);
    sim->hooks = (struct hooks){.packet = count_new_writes, .user = &gauge};
    for (uint32_t page = 0; page < cluster.workload->page_count; page++)
        workload_write(cluster.workload, page, CONTENT_RANDOM);

    before = settled_window(&cluster, &gauge);
    sim_check(sim, before >= 32 && before <= RPP_SLOTS);
    sim->network.loss_percent = 10;
    during = settled_window(&cluster, &gauge);
    sim_check(sim, during <= before / 2);
    sim_calm(sim);
    sim_check(sim, settled_window(&cluster, &gauge) > during);
}

/* On a clean path, no unit is sent twice, and datagrams reach `at_least_bytes`. */
static void check_path_is_well_used(struct cluster *cluster, size_t at_least_bytes)
{
    struct sim *sim = cluster->sim;
    uint64_t units = (uint64_t)cluster->workload->page_count * PAGE_UNITS;

    sim->traffic = (struct traffic){0};
    workload_fill(cluster->workload, CONTENT_RANDOM);
    workload_verify(cluster->workload);
    sim_check_equal(sim, sim->traffic.units[RECORD_WRITE], units);
    sim_check_equal(sim, sim->traffic.units[RECORD_DATA], units);
    sim_check(sim, sim->traffic.largest_data_bytes >= at_least_bytes);
}

static void any_mtu_works(struct sim *sim)
{
    struct cluster cluster;

    sim->network.mtu_bytes = sim->seed % 4 ? (unsigned)rng_range(&sim->rng, 1280, 9000) : 1280;
    cluster = warm_cluster(sim);
    check_path_is_well_used(&cluster, RPP_DATAGRAM_BASE);
}

static void common_mtus_are_filled(struct sim *sim)
{
    struct cluster cluster;

    sim->network.mtu_bytes = sim->seed % 2 ? 1500 : 9000;
    cluster = warm_cluster(sim);
    check_path_is_well_used(&cluster, sim->network.mtu_bytes - 48);
}

static void paging_survives_an_mtu_that_shrinks(struct sim *sim)
{
    struct cluster cluster;
    uint64_t shrunk_at;

    sim->network.mtu_bytes = 9000;
    cluster = warm_cluster(sim);
    workload_random(cluster.workload, 500, 1U << rng_below(&sim->rng, 7));
    sim_await(sim, sim->traffic.largest_data_bytes > 1500, SECOND);
    sim->network.mtu_bytes = rng_chance(&sim->rng, 50) ? 1500 : 1280;
    shrunk_at = sim->now;
    workload_verify(cluster.workload);
    /* Or the lender would be taken for dead. */
    sim_check(sim, sim->now - shrunk_at < cluster.client->client_config.dead_after_ns);
    check_path_is_well_used(&cluster, RPP_DATAGRAM_BASE);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_page_costs_one_ack_and_no_nack, 4),
        SCENARIO(a_compressible_page_travels_small, 2),
        SCENARIO(zero_pages_are_never_sent, 2),
        SCENARIO(discards_give_memory_back, 2),
        SCENARIO(a_lost_first_fragment_is_sent_again_alone, 4),
        SCENARIO(a_lost_middle_fragment_is_sent_again_alone, 4),
        SCENARIO(a_lost_last_fragment_is_sent_again_alone, 4),
        SCENARIO(a_lost_ack_does_not_cost_the_page_again, 4),
        SCENARIO(an_exchange_takes_one_round_trip, 4),
        SCENARIO(the_window_shrinks_on_loss_and_grows_again, 4),
        SCENARIO(any_mtu_works, 20),
        SCENARIO(common_mtus_are_filled, 8),
        SCENARIO(paging_survives_an_mtu_that_shrinks, 20),
    };

    return scenario_main("the wire", scenarios, ARRAY_LEN(scenarios));
}
