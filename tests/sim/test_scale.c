/* Control work over many stretches: in proportion to what changed, and a little at a time. */
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"

enum {
    STRETCHES = 512,
    USED_EVERY = 32,
    /* Each copy is asked for, granted, filled and released, with a few looks at each point. */
    WORK_PER_MOVE_MAX = 24 * PLANNER_STEP_WORK,
    WORK_PER_EVENT_MAX = PLANNER_WORK_PER_RUN + 2 * PLANNER_STEP_WORK,
    MESSAGES_PER_EVENT_MAX = 2 * LEASES_PER_TURN + 8,
    LENDERS = 3,
};

/* What had been done by the last event. */
static struct {
    struct cluster cluster;
    uint64_t work, messages, messages_before;
    uint32_t leases[LENDERS];
} meter;

static struct placement *placement(void)
{
    return client_placement(meter.cluster.client->client);
}

static uint64_t count_message(struct sim *sim, const struct message *message)
{
    (void)sim;
    meter.messages += message->type != MSG_ADVERTISE;
    return 0;
}

static uint32_t leases_on(const struct node *lender)
{
    const struct lending *lending = lender_lending(lender->lender);
    uint32_t count = 0;

    list_for_each (at, &lending->borrowers)
        count += container_of(at, struct borrower, link)->lease_count;
    list_for_each (at, &lending->dismissed)
        count += container_of(at, struct borrower, link)->lease_count;
    return count;
}

static void check_event_was_small(struct sim *sim)
{
    uint64_t work = meter.cluster.client->client ? placement()->planner.work : 0;

    sim_check(sim, excess(work, meter.work) <= WORK_PER_EVENT_MAX);
    sim_check(sim, meter.messages - meter.messages_before <= MESSAGES_PER_EVENT_MAX);
    meter.work = work;
    meter.messages_before = meter.messages;
    for (unsigned i = 0; i < LENDERS; i++) {
        const struct node *lender = meter.cluster.lenders[i];
        uint32_t leases = lender->lender ? leases_on(lender) : 0;

        sim_check(sim, !lender->lender || excess(meter.leases[i], leases) <= LEASES_PER_TURN);
        meter.leases[i] = leases;
    }
}

/* Its leases are elastic for every other seed. From here on, every event must be small. */
static struct cluster start_large_client(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, LENDERS);
    struct client_config *config = &cluster.client->client_config;

    memset(&meter, 0, sizeof(meter));
    meter.cluster = cluster;
    sim->hooks.delay = count_message;
    sim->hooks.invariant = check_event_was_small;
    config->mode = MODE_REMOTE_MIRROR;
    config->stretch_bytes = PAGE_BYTES;
    config->size_bytes = STRETCHES * config->stretch_bytes;
    config->reserve_bytes = sim->seed % 2 ? config->size_bytes / 2 : 0;
    for (unsigned i = 0; i < LENDERS; i++)
        cluster.lenders[i]->lender_config.lease_timeout_ns = 5 * SECOND;
    cluster_start(&cluster);
    for (uint32_t page = 0; page < STRETCHES; page += USED_EVERY)
        workload_write(cluster.workload, page, CONTENT_TEXT);
    workload_finish(cluster.workload);
    return cluster;
}

/* Looks at every stretch, as the planner never needs to. That must find nothing to do. */
static void check_nothing_is_left(struct sim *sim)
{
    static struct plan before[STRETCHES];
    uint64_t messages;

    sim_await(sim, placement_is_current(placement()), SECOND);
    memcpy(before, placement()->plans, sizeof(before));
    messages = meter.messages;
    agenda_add_all(placement());
    context_changed(placement()->context);
    node_wake(meter.cluster.client);
    sim_await(sim, placement_is_current(placement()), SECOND);
    sim_check_equal(sim, meter.messages, messages);
    for (uint32_t i = 0; i < STRETCHES; i++) {
        const struct plan *plan = &placement()->plans[i];

        sim_check(sim, plan->standing.is_tidy && before[i].standing.is_tidy);
        sim_check_equal(sim, plan_leases(plan, LEASE_HELD), plan_leases(&before[i], LEASE_HELD));
    }
}

static void await_home(struct cluster *cluster)
{
    sim_await(cluster->sim,
              placement_is_current(placement()) &&
                  stretch_set_is_empty(&placement()->agenda.untidy),
              10 * SECOND);
    sim_check(cluster->sim, inspect_is_home(cluster->client));
}

static void moving_one_lease_costs_the_same_whatever_the_size(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    uint64_t work = meter.work;

    workload_verify(cluster.workload);
    sim_run(sim, SECOND);
    sim_check_equal(sim, meter.work, work);
    recall_complete(recall_give(cluster.lenders[0], (struct revoke_order){.amount_bytes = 1}),
                    SECOND);
    await_home(&cluster);
    sim_check(sim, meter.work - work <= WORK_PER_MOVE_MAX);
}

static void a_repair_costs_what_it_moves(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    uint64_t work = meter.work, moves = leases_on(cluster.lenders[0]);

    /* Once the lender is back, the client forgets all that it held. */
    node_kill(cluster.lenders[0]);
    meter.leases[0] = 0;
    node_start(cluster.lenders[0]);
    sim_await(sim, client_health(cluster.client->client) == HEALTH_DEGRADED, 5 * SECOND);
    await_home(&cluster);
    sim_check(sim, meter.work - work <= moves * WORK_PER_MOVE_MAX);
    check_nothing_is_left(sim);
    workload_verify(cluster.workload);
}

static void a_revocation_costs_what_it_moves(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    struct node *lender = cluster.lenders[0];
    uint64_t work = meter.work, moves = leases_on(lender);
    struct revoke_order order = {.amount_bytes = inspect_leased_bytes(lender) * 2};

    recall_complete(recall_give(lender, order), 10 * SECOND);
    await_home(&cluster);
    sim_check_equal(sim, leases_on(lender), 0);
    sim_check(sim, meter.work - work <= moves * WORK_PER_MOVE_MAX);
    check_nothing_is_left(sim);
    workload_verify(cluster.workload);
}

static void a_forecast_covers_every_lease_a_few_at_a_time(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    struct node *lender = cluster.lenders[0];
    const struct lending *lending = lender_lending(lender->lender);
    const struct borrower *borrower = container_of(lending->borrowers.next, struct borrower, link);
    uint64_t work = meter.work, messages = meter.messages;

    sim_check(sim, lender_forecast(lender->lender, &EVERYTHING, sim->now) == 0);
    node_wake(lender);
    sim_await(sim, !forecast_is_running(&lending->forecast), SECOND);
    sim_check_equal(sim, borrower->prospect.state, PROSPECT_KNOWN);
    sim_check(sim, borrower->prospect.bytes[FATE_MOVES] > 0);
    sim_check(sim, meter.messages - messages >= leases_on(lender));
    sim_check(sim, meter.messages - messages <= leases_on(lender) / 8 * 9);
    sim_check_equal(sim, meter.work, work);
}

static void a_host_that_needs_everything_gets_it(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    struct node *lender = cluster.lenders[0];

    lender->used_bytes = lender->total_bytes;
    sim_await(sim, leases_on(lender) == 0, 10 * SECOND);
    sim_check_equal(sim, node_logged(lender, LEVEL_WARNING, "short of memory"), 1);
    await_home(&cluster);
    workload_verify(cluster.workload);
}

/* The second call cuts the first one's KEEPs short, and the stop cuts the second's. */
static void leases_outlast_new_connections_but_not_the_client(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);
    struct node *lender = cluster.lenders[0];
    const struct peer *peer = peer_find(placement(), lender_context(lender->lender)->incarnation);
    uint32_t leases = leases_on(lender);

    sim_reset_connections(cluster.client, lender);
    sim_await(sim, peer->next_keep != NO_STRETCH, SECOND);
    sim_reset_connections(cluster.client, lender);
    sim_run(sim, SECOND);
    sim_check_equal(sim, leases_on(lender), leases);
    sim_reset_connections(cluster.client, lender);
    sim_await(sim, peer->next_keep != NO_STRETCH, SECOND);
    node_stop(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
    sim_check_equal(sim, node_logged(cluster.lenders[1], LEVEL_INFO, "keeping its pages"), 0);
}

static void a_dead_client_is_dropped_a_little_at_a_time(struct sim *sim)
{
    struct cluster cluster = start_large_client(sim);

    node_kill(cluster.client);
    sim_run(sim, 6 * SECOND);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
    sim_check_equal(sim, cluster_stored_bytes(sim), 0);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(moving_one_lease_costs_the_same_whatever_the_size, 2),
        SCENARIO(a_repair_costs_what_it_moves, 1),
        SCENARIO(a_revocation_costs_what_it_moves, 2),
        SCENARIO(a_forecast_covers_every_lease_a_few_at_a_time, 1),
        SCENARIO(a_host_that_needs_everything_gets_it, 1),
        SCENARIO(leases_outlast_new_connections_but_not_the_client, 1),
        SCENARIO(a_dead_client_is_dropped_a_little_at_a_time, 1),
    };

    return scenario_main("scale", scenarios, ARRAY_LEN(scenarios));
}
