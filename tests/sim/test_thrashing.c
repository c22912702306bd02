/* A lender beside a program that works on a file through the page cache. */
#include "rpsrvd/admin/report.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/scenario.h"

#include <string.h>

/* The first lender's host. Its cache takes whatever is not in use, up to the size of the file. */
static struct {
    struct node *node;
    void (*measure)(struct host_meter *meter, struct host_figures *figures); /* without a cache */
    uint64_t file_bytes;
    bool running, mapped;
    struct reclaim counts;
    unsigned thrashed_s;
} host;

static void measure(struct host_meter *meter, struct host_figures *figures)
{
    host.measure(meter, figures);
    figures->free_bytes = excess(figures->available_bytes, host.file_bytes);
    figures->unmapped_bytes = host.mapped ? figures->free_bytes : figures->available_bytes;
}

static void count_reclaim(struct host_meter *meter, struct reclaim scopes[RECLAIM_SCOPES])
{
    struct host_figures figures;

    host.measure(meter, &figures);
    if (host.running && host.file_bytes > figures.available_bytes) {
        host.counts.evicted_bytes += host.file_bytes;
        host.counts.refaulted_bytes += host.file_bytes;
        host.thrashed_s++;
    }
    host.counts.total_bytes = figures.total_bytes;
    scopes[RECLAIM_SCOPE_HOST] = host.counts;
}

static bool strain_is(const char *state)
{
    json_t *report = lender_report(host.node->lender, host.node->sim->now);
    const json_t *field = json_object_get(json_object_get(report, "strain"), "state");
    bool same = strcmp(json_string_value(field), state) == 0;

    json_decref(report);
    return same;
}

/* Whether the host would still have that much for its cache, were the whole advert taken up. */
static bool advert_leaves(uint64_t cache_bytes)
{
    uint64_t lent_bytes = inspect_leased_bytes(host.node) + inspect_advertised_bytes(host.node);

    return host.node->used_bytes + store_worst_case(lent_bytes) + cache_bytes <=
           host.node->total_bytes;
}

/* The host has 8 MiB and lends half. The program then lacks less than one step. */
static struct cluster start(struct sim *sim, unsigned lender_count, bool mapped)
{
    struct cluster cluster = cluster_add(sim, lender_count);

    memset(&host, 0, sizeof(host));
    host.node = cluster.lenders[0];
    host.node->total_bytes = 8 * MIB;
    host.node->used_bytes = MIB;
    host.measure = host.node->meter.measure;
    host.node->meter.measure = measure;
    host.node->meter.count_reclaim = count_reclaim;
    sim->network.mtu_bytes = 9000;
    cluster.client->client_config.size_bytes = 4 * MIB;
    cluster_start_on_first(&cluster);
    workload_fill(cluster.workload, CONTENT_RANDOM);
    host.file_bytes =
        7 * MIB - inspect_resident_bytes(host.node) + rng_range(&sim->rng, 1, 512) * KIB;
    host.mapped = mapped;
    host.running = true;
    return cluster;
}

static void a_mapped_file_gets_its_room_back_for_good(struct sim *sim)
{
    struct cluster cluster = start(sim, 2, true);

    sim_run(sim, 8 * SECOND);
    sim_check(sim, strain_is("thrashing"));
    sim_check_equal(sim, inspect_advertised_bytes(host.node), 0);
    sim_run(sim, 30 * SECOND);
    sim_check(sim, strain_is("wary"));
    sim_check(sim, inspect_leased_bytes(host.node) > 0);
    for (int minute = 0; minute < 12; minute++) {
        sim_run(sim, 60 * SECOND);
        sim_check(sim, advert_leaves(host.file_bytes));
    }
    sim_check(sim, strain_is("recovered") && host.thrashed_s < 20);

    host.running = host.mapped = false;
    sim_await(sim, !advert_leaves(host.file_bytes), 60 * SECOND);
    workload_verify(cluster.workload);
}

static void the_cache_is_offered_again_when_the_file_goes_or_the_operator_says(struct sim *sim)
{
    start(sim, 2, false);

    const uint64_t file_bytes = host.file_bytes;

    sim_run(sim, 60 * SECOND);
    sim_check(sim, strain_is("wary") && advert_leaves(file_bytes));
    if (sim->seed % 2)
        host.file_bytes = 0;
    else
        sim_check(sim, lender_resume(host.node->lender, sim->now) == 0);
    sim_await(sim, !advert_leaves(file_bytes), 60 * SECOND);
}

/* With nowhere to go, the client's pages stay. */
static void a_thrashing_host_admits_nobody_and_drops_nothing(struct sim *sim)
{
    struct cluster cluster = start(sim, 1, false);

    sim_run(sim, 60 * SECOND);
    sim_check(sim, strain_is("thrashing"));

    const char *refusal = advert_admit(lender_lending(host.node->lender), PAGE_BYTES);

    sim_check(sim, refusal && strstr(refusal, "thrashing"));
    sim_check_equal(sim, inspect_leased_bytes(host.node), 4 * MIB);
    workload_verify(cluster.workload);
    host.running = false;
    sim_run(sim, 15 * SECOND);
    for_each_lease (lease, lender_lending(host.node->lender))
        sim_check_equal(sim, lease->notice, NOTICE_NONE);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(a_mapped_file_gets_its_room_back_for_good, 3),
        SCENARIO(the_cache_is_offered_again_when_the_file_goes_or_the_operator_says, 4),
        SCENARIO(a_thrashing_host_admits_nobody_and_drops_nothing, 2),
    };

    return scenario_main("thrashing", scenarios, ARRAY_LEN(scenarios));
}
