/* Elastic leases: how much room a client holds. */
#include "rpsrvd/store/store.h"
#include "tests/sim/elastic.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/room.h"
#include "tests/sim/scenario.h"

static void room_follows_what_is_stored(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, elastic_mode(sim), 3, UINT64_MAX);

    cluster_start(&cluster);
    room_check_bound(cluster.client);
    sim_check(sim, room_leased_bytes(cluster.client) >=
                       inspect_lenders_wanted(cluster.client) * RESERVE_BYTES);
    for (uint32_t page = 0; page < PAGES / 2; page += DEPTH) {
        elastic_write(cluster.workload, page, page + DEPTH, CONTENT_RANDOM);
        room_check_bound(cluster.client);
    }
    elastic_write(cluster.workload, 0, PAGES / 2, CONTENT_TEXT);
    sim_run(sim, 60 * SECOND);
    room_check_bound(cluster.client);
    elastic_write(cluster.workload, 0, PAGES / 2, CONTENT_ZERO);
    cluster_check_settles(sim);
}

static void a_saw_tooth_load_does_not_make_room_flap(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 2, UINT64_MAX);
    uint64_t peak_bytes = 0;

    cluster_start(&cluster);
    for (int tooth = 0; tooth < 6; tooth++) {
        elastic_write(cluster.workload, 0, PAGES / 8, CONTENT_RANDOM);
        if (tooth == 0)
            peak_bytes = cluster_leased_bytes(sim);
        elastic_write(cluster.workload, 0, PAGES / 8, CONTENT_ZERO);
        room_check_still(sim, rng_range(&sim->rng, 5 * SECOND, 15 * SECOND));
        sim_check_equal(sim, cluster_leased_bytes(sim), peak_bytes);
    }
    cluster_check_settles(sim);
}

static void a_burst_that_outruns_the_reserve_does_not_wait(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, elastic_mode(sim), 2, UINT64_MAX);

    cluster.client->client_config.reserve_bytes = 64 * KIB;
    cluster_start(&cluster);

    uint64_t start_ns = sim->now;

    workload_fill(cluster.workload, CONTENT_RANDOM);
    if (!cluster.client->drive)
        elastic_check_prompt(sim, sim->now - start_ns);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_HEALTHY);
    room_check_bound(cluster.client);
}

/* The client with the larger device stores next to nothing. */
static struct node *start_with_idle_neighbour(struct cluster *cluster)
{
    struct node *idle = sim_add(cluster->sim, NODE_CLIENT);

    elastic_configure(idle, MODE_REMOTE);
    idle->client_config.size_bytes = 2 * DEVICE_BYTES;
    cluster_start(cluster);
    elastic_write(cluster_start_client(idle), 0, PAGES / 2, CONTENT_TEXT);
    elastic_write(cluster->workload, 0, PAGES / 2, CONTENT_RANDOM);
    elastic_add_lender(cluster->sim);
    return idle;
}

static void revocation_counts_real_bytes(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *idle = start_with_idle_neighbour(&cluster), *lender = cluster.lenders[0];
    uint64_t before_bytes = inspect_leased_bytes(lender);

    recall_complete(recall_give(lender, (struct revoke_order){.amount_bytes = 2 * MIB}),
                    5 * SECOND);

    uint64_t freed_bytes = before_bytes - inspect_leased_bytes(lender);

    sim_check(sim, freed_bytes >= 2 * MIB - 64 * KIB && freed_bytes <= 3 * MIB);
    sim_check_equal(sim, node_logged(idle, LEVEL_INFO, "wants memory back"), 0);
    cluster_check_settles(sim);
}

static void press(struct node *lender, uint64_t bytes)
{
    room_limit(lender, 0);
    lender->used_bytes += lender->total_bytes / 100 + store_worst_case(bytes);
    lender_check_memory(lender->lender);
    node_wake(lender);
    sim_run(lender->sim, 5 * SECOND);
}

static void pressure_takes_surplus_room_before_pages(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE, 1, UINT64_MAX);
    struct node *idle = start_with_idle_neighbour(&cluster), *lender = cluster.lenders[0];

    elastic_write(cluster.workload, 0, PAGES / 8, CONTENT_ZERO);
    press(lender, MIB / 2);
    sim_check_equal(sim, node_logged(lender, LEVEL_WARNING, "revoking"), 0);

    uint64_t before_bytes = inspect_leased_bytes(lender);

    press(lender, MIB);

    uint64_t freed_bytes = before_bytes - inspect_leased_bytes(lender);

    sim_check(sim, freed_bytes >= MIB && freed_bytes <= 3 * MIB / 2);
    sim_check_equal(sim, node_logged(idle, LEVEL_INFO, "wants memory back"), 0);
    elastic_write(cluster.workload, 0, PAGES / 2, CONTENT_RANDOM);
    cluster_check_settles(sim);
}

static void a_lender_of_the_first_release_gives_whole_leases(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, MODE_REMOTE_MIRROR, 2, UINT64_MAX);

    cluster.lenders[0]->whole_only = true;
    cluster_start(&cluster);
    elastic_write(cluster.workload, 0, PAGES / 8, CONTENT_MIXED);
    sim_check_equal(sim, inspect_leased_bytes(cluster.lenders[0]), DEVICE_BYTES);
    sim_check(sim, inspect_leased_bytes(cluster.lenders[1]) < 3 * RESERVE_BYTES);
    cluster_check_settles(sim);
}

static void (*send_truly)(struct io *io, struct conn *conn, const struct message *message);

static uint64_t any_extreme(struct rng *rng, uint64_t truth)
{
    const uint64_t values[] = {truth, 0, 1, INT64_MAX, UINT64_MAX - rng_below(rng, 2 * PAGE_BYTES)};

    return values[rng_below(rng, ARRAY_LEN(values))];
}

static void send_extremes(struct io *io, struct conn *conn, const struct message *message)
{
    struct rng *rng = &container_of(io, struct node, io)->sim->rng;
    struct message sent = *message;

    if (sent.type == MSG_LEASE || sent.type == MSG_ROOM || sent.type == MSG_REVOKE) {
        sent.bytes = any_extreme(rng, sent.bytes);
        sent.leased_bytes = any_extreme(rng, sent.leased_bytes);
        sent.stored_bytes = any_extreme(rng, sent.stored_bytes);
        sent.reserve_bytes = any_extreme(rng, sent.reserve_bytes);
        sent.flags ^= (uint32_t)rng_next(rng) & (FLAG_FAILED | FLAG_FULL | FLAG_URGENT);
    }
    send_truly(io, conn, &sent);
}

static void absurd_figures_harm_no_page(struct sim *sim)
{
    struct cluster cluster = elastic_add(sim, elastic_mode(sim), 3, UINT64_MAX);

    sim->hooks.invariant = NULL;
    send_truly = cluster.client->io.send;
    for (unsigned i = 0; i < sim->node_count; i++)
        sim->nodes[i]->io.send = send_extremes;
    cluster_start(&cluster);
    cluster.workload->may_lack_room = true;
    for (unsigned i = 0; i < cluster.lender_count; i++) {
        struct recall order =
            recall_give(cluster.lenders[i], (struct revoke_order){.amount_bytes = 1});

        workload_random(cluster.workload, 200, 16);
        sim_run(sim, SECOND);
        recall_end(order);
        json_decref(client_report(cluster.client->client, sim->now));
    }
    workload_verify(cluster.workload);
    node_stop(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(room_follows_what_is_stored, 4),
        SCENARIO(a_saw_tooth_load_does_not_make_room_flap, 2),
        SCENARIO(a_burst_that_outruns_the_reserve_does_not_wait, 3),
        SCENARIO(revocation_counts_real_bytes, 2),
        SCENARIO(pressure_takes_surplus_room_before_pages, 2),
        SCENARIO(a_lender_of_the_first_release_gives_whole_leases, 2),
        SCENARIO(absurd_figures_harm_no_page, 6),
    };

    return scenario_main("elastic leases", scenarios, ARRAY_LEN(scenarios));
}
