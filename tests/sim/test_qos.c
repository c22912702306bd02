/* Clients compete for a lender that takes a fixed time over each read. */
#include "tests/sim/cluster.h"
#include "tests/sim/scenario.h"

#include <errno.h>

#define READ_COST_NS (50 * MICROSECOND)
#define PERIOD_NS    (20 * MILLISECOND)

static struct qos guarantee(unsigned percent)
{
    return (struct qos){.slice_ns = PERIOD_NS / 100 * percent, .period_ns = PERIOD_NS};
}

static void start_lenders(struct sim *sim, unsigned count)
{
    sim->network.jitter_ns = 10 * MICROSECOND;
    sim_add(sim, NODE_TRADER);
    while (count-- > 0)
        sim_add(sim, NODE_LENDER)->read_cost_ns = READ_COST_NS;
    cluster_start_servers(sim);
}

static struct node *add_client(struct sim *sim, struct qos qos)
{
    struct node *client = sim_add(sim, NODE_CLIENT);

    client->client_config.qos = qos;
    return client;
}

static struct workload *start_reader(struct sim *sim, struct qos qos)
{
    struct workload *workload = cluster_start_client(add_client(sim, qos));

    workload_fill(workload, CONTENT_TEXT);
    workload->reads_only = true;
    return workload;
}

/* Has every client read as fast as it can. Afterwards `completed` counts those of `time_ns`. */
static void compete(struct sim *sim, uint64_t time_ns)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->client)
            workload_random(sim->nodes[i]->workload, UINT32_MAX, 128);
    sim_run(sim, 5 * PERIOD_NS);
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->client)
            sim->nodes[i]->workload->completed = 0;
    sim_run(sim, time_ns);
}

static void check_share(const struct workload *workload, uint64_t time_ns, unsigned least_percent,
                        unsigned most_percent)
{
    uint64_t percent = workload->completed * READ_COST_NS * 100 / time_ns;

    if (percent < least_percent || percent > most_percent)
        sim_fail(workload->node->sim, "%s had %u%% of the lender, not %u to %u",
                 workload->node->name, (unsigned)percent, least_percent, most_percent);
}

static void spare_time_is_shared_fairly(struct sim *sim)
{
    struct workload *readers[4];

    start_lenders(sim, 1);
    for (unsigned i = 0; i < ARRAY_LEN(readers); i++)
        readers[i] = start_reader(sim, (struct qos){0});
    compete(sim, 20 * PERIOD_NS);
    for (unsigned i = 0; i < ARRAY_LEN(readers); i++)
        check_share(readers[i], 20 * PERIOD_NS, 22, 28);
}

/* It also gets its quarter of the half that is left. */
static void a_guarantee_holds_beside_greedy_clients(struct sim *sim)
{
    struct workload *guaranteed, *greedy[3];

    start_lenders(sim, 1);
    guaranteed = start_reader(sim, guarantee(50));
    for (unsigned i = 0; i < ARRAY_LEN(greedy); i++)
        greedy[i] = start_reader(sim, (struct qos){0});
    compete(sim, 20 * PERIOD_NS);
    check_share(guaranteed, 20 * PERIOD_NS, 50, 66);
    for (unsigned i = 0; i < ARRAY_LEN(greedy); i++)
        check_share(greedy[i], 20 * PERIOD_NS, 10, 17);
}

static void a_client_without_spare_time_waits_for_its_period(struct sim *sim)
{
    struct qos qos = guarantee(20);
    struct workload *reader;

    qos.no_spare = true;
    start_lenders(sim, 1);
    reader = start_reader(sim, qos);
    compete(sim, 40 * PERIOD_NS);
    check_share(reader, 40 * PERIOD_NS, 18, 21);
}

/* Served in any other order, the long slice would shut out the short periods that it spans. */
static void the_earliest_deadline_goes_first(struct sim *sim)
{
    struct qos lengthy = {.slice_ns = 350 * MILLISECOND, .period_ns = SECOND, .no_spare = true};
    struct qos urgent = guarantee(60);
    struct workload *reader;

    urgent.no_spare = true;
    start_lenders(sim, 1);
    start_reader(sim, lengthy);
    reader = start_reader(sim, urgent);
    compete(sim, 0);
    for (int window = 0; window < 10; window++) {
        reader->completed = 0;
        sim_run(sim, 5 * PERIOD_NS);
        check_share(reader, 5 * PERIOD_NS, 55, 65);
    }
}

static void over_commitment_is_refused_at_start(struct sim *sim)
{
    struct node *first, *second;

    start_lenders(sim, 1);
    first = start_reader(sim, guarantee(60))->node;
    second = add_client(sim, guarantee(41));
    node_start(second);
    sim_await(sim, client_phase(second->client) == CLIENT_GAVE_UP, 15 * SECOND);
    sim_check(sim, node_logged(second, LEVEL_ERROR, "over-committed") > 0);
    node_stop(second);
    start_reader(sim, guarantee(40));
    node_stop(first);
    cluster_start_client(second);
    cluster_check_settles(sim);
}

static int change_qos(struct node *client, struct qos qos)
{
    struct sim *sim = client->sim;
    const char *why = NULL;
    int result;

    sim_check(sim, client_change_qos(client->client, &qos, sim->now) == 0);
    node_wake(client);
    sim_await(sim, (result = client_qos_outcome(client->client, &why)) != -EINPROGRESS,
              10 * SECOND);
    sim_check(sim, result == 0 || strstr(why, "over-committed"));
    sim_run(sim, 10 * MILLISECOND);
    return result;
}

/* One lender agrees to the change and the other cannot, so the first must be given its time back.
 */
static void a_refused_change_is_rolled_back(struct sim *sim)
{
    struct node *wide, *narrow, *late;

    start_lenders(sim, 2);
    wide = start_reader(sim, guarantee(10))->node;
    narrow = add_client(sim, guarantee(60));
    narrow->client_config.size_bytes = narrow->client_config.stretch_bytes;
    cluster_start_client(narrow);
    sim_check(sim, change_qos(wide, guarantee(50)) == -ENOSPC);
    sim_check_equal(sim, client_qos(wide->client).slice_ns, guarantee(10).slice_ns);

    late = add_client(sim, guarantee(90));
    cluster_start_client(late);
    node_stop(late);
    sim_run(sim, SECOND);
    sim_check(sim, change_qos(wide, guarantee(40)) == 0);
    sim_check_equal(sim, client_qos(wide->client).slice_ns, guarantee(40).slice_ns);
    sim_check(sim, change_qos(narrow, guarantee(61)) == -ENOSPC);
    cluster_check_settles(sim);
}

static void a_changed_guarantee_survives_a_reconnection(struct sim *sim)
{
    struct workload *reader;

    start_lenders(sim, 1);
    reader = start_reader(sim, (struct qos){0});
    start_reader(sim, (struct qos){0});
    sim_check(sim, change_qos(reader->node, guarantee(80)) == 0);
    sim_reset_connections(reader->node, NULL);
    sim_run(sim, 5 * SECOND);
    compete(sim, 20 * PERIOD_NS);
    check_share(reader, 20 * PERIOD_NS, 80, 93);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(spare_time_is_shared_fairly, 2),
        SCENARIO(a_guarantee_holds_beside_greedy_clients, 2),
        SCENARIO(a_client_without_spare_time_waits_for_its_period, 2),
        SCENARIO(the_earliest_deadline_goes_first, 1),
        SCENARIO(over_commitment_is_refused_at_start, 2),
        SCENARIO(a_refused_change_is_rolled_back, 4),
        SCENARIO(a_changed_guarantee_survives_a_reconnection, 1),
    };

    return scenario_main("quality of service", scenarios, ARRAY_LEN(scenarios));
}
