/* What a trader knows of the cluster's members, through their faults. */
#include "tests/sim/mirror.h"
#include "tests/sim/scenario.h"
#include "tests/sim/takeover.h"
#include "trader/trader.h"

#include <string.h>

#define REPORT_NS (5 * SECOND) /* rpclient's default */

struct inquiry {
    const char *name;
    struct message entry; /* its type is 0 until one is found */
    unsigned count;
};

static void match(void *user, struct message *entry)
{
    struct inquiry *inquiry = user;

    if (strcmp(entry->name, inquiry->name) == 0) {
        inquiry->entry = *entry;
        inquiry->count++;
    }
}

/* What the trader says of `node`, which it must not list twice. */
static struct message entry_of(const struct cluster *cluster, const struct node *node)
{
    struct inquiry inquiry = {.name = node->name};

    members_survey(trader_members(cluster->trader->trader), 0, cluster->sim->now, match, &inquiry);
    sim_check(cluster->sim, inquiry.count <= 1);
    return inquiry.entry;
}

static struct cluster reporting_cluster(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, DISKLESS);

    cluster.client->client_config.report_ns = REPORT_NS;
    takeover_enable(cluster.client);
    mirror_start(&cluster);
    sim_run(sim, REPORT_NS + rng_below(&sim->rng, 10000) * MILLISECOND);
    sim_check_equal(sim, entry_of(&cluster, cluster.client).state, MEMBER_HEALTHY);
    return cluster;
}

static void a_lost_lender_and_its_client_are_named_within_15_s(struct sim *sim)
{
    static void (*const faults[])(struct node *) = {node_kill, node_power_off, node_freeze};
    struct cluster cluster = reporting_cluster(sim);
    struct node *lost = cluster.lenders[0];
    uint64_t incarnation = entry_of(&cluster, lost).incarnation;

    faults[sim->seed % ARRAY_LEN(faults)](lost);
    sim_await(sim,
              entry_of(&cluster, lost).state == MEMBER_VANISHED &&
                  entry_of(&cluster, cluster.client).state == MEMBER_DEGRADED,
              15 * SECOND);

    struct message report = entry_of(&cluster, cluster.client);

    sim_check(sim, report.lenders.count == 2 && report.silent == 1);
    sim_check_equal(sim, report.lenders.at[0], incarnation);
    sim_check(sim, strstr(report.text, lost->name));
    sim_check_equal(sim, entry_of(&cluster, cluster.lenders[1]).state, MEMBER_LENDING);
}

static void check_healthy(struct sim *sim)
{
    const struct cluster *cluster = sim->hooks.user;

    sim_check_equal(sim, entry_of(cluster, cluster->client).state, MEMBER_HEALTHY);
}

static void takeovers_do_not_show_and_a_stop_withdraws(struct sim *sim)
{
    struct cluster cluster = reporting_cluster(sim);

    sim->hooks = (struct hooks){.invariant = check_healthy, .user = &cluster};
    for (int i = 0; i < 5; i++) {
        takeover_now(cluster.client);
        sim_run(sim, rng_below(&sim->rng, 8000) * MILLISECOND);
    }
    sim_run(sim, 20 * SECOND);
    sim->hooks = (struct hooks){0};
    node_stop(cluster.client);
    sim_run(sim, SECOND);
    sim_check_equal(sim, entry_of(&cluster, cluster.client).type, 0);
}

static void count_reports(struct node *to, const struct message *message)
{
    unsigned *reports = to->sim->hooks.user;

    *reports += message->type == MSG_REPORT;
}

static void paging_causes_no_report(struct sim *sim)
{
    struct cluster cluster = reporting_cluster(sim);
    uint64_t began_ns = sim->now;
    unsigned reports = 0;

    sim->hooks = (struct hooks){.message = count_reports, .user = &reports};
    while (sim->now < began_ns + 4 * REPORT_NS) {
        workload_random(cluster.workload, 20, 4);
        workload_finish(cluster.workload);
        sim_run(sim, 300 * MILLISECOND);
    }
    sim->hooks = (struct hooks){0};
    sim_check(sim, reports >= 4 && reports <= 5);
}

static void new_keys_are_told_at_once_and_a_new_trader_learns_all(struct sim *sim)
{
    const struct fingerprints keys = {{7, 8}, 2};
    struct cluster cluster = reporting_cluster(sim);

    client_set_keys(cluster.client->client, keys);
    lender_set_keys(cluster.lenders[0]->lender, keys);
    node_wake(cluster.client);
    node_wake(cluster.lenders[0]);
    sim_run(sim, 1500 * MILLISECOND);
    sim_check_equal(sim, entry_of(&cluster, cluster.client).keys.at[1], 8);
    sim_check_equal(sim, entry_of(&cluster, cluster.lenders[0]).keys.at[1], 8);

    node_kill(cluster.trader);
    sim_run(sim, 60 * SECOND);
    node_start(cluster.trader);
    sim_await(sim, entry_of(&cluster, cluster.client).state == MEMBER_HEALTHY, REPORT_NS + SECOND);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_lost_lender_and_its_client_are_named_within_15_s, 12),
        SCENARIO(takeovers_do_not_show_and_a_stop_withdraws, 6),
        SCENARIO(paging_causes_no_report, 2),
        SCENARIO(new_keys_are_told_at_once_and_a_new_trader_learns_all, 4),
    };

    return scenario_main("reporting", scenarios, ARRAY_LEN(scenarios));
}
