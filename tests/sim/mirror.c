#include "tests/sim/mirror.h"

#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/truth.h"

struct cluster mirror_add(struct sim *sim, unsigned lender_count, enum client_mode mode,
                          enum disk_choice disk)
{
    struct cluster cluster = cluster_add(sim, lender_count);

    cluster.client->client_config.mode = mode;
    if (disk == WITH_DISK)
        drive_add(cluster.client);
    return cluster;
}

struct cluster mirror_add_either(struct sim *sim, unsigned lender_count)
{
    return sim->seed % 2 ? mirror_add(sim, lender_count, MODE_REMOTE_MIRROR, DISKLESS)
                         : mirror_add(sim, lender_count, MODE_LOCAL_MIRROR, WITH_DISK);
}

void mirror_start(struct cluster *cluster)
{
    cluster_start(cluster);
    truth_watch(cluster->client);
    workload_fill(cluster->workload, CONTENT_MIXED);
    sim_run(cluster->sim, 3 * SECOND);
}

static uint64_t leased_bytes(const struct node *node)
{
    return node->lender ? inspect_leased_bytes(node) : 0;
}

struct node *mirror_busiest(const struct cluster *cluster)
{
    struct node *busiest = cluster->lenders[0];

    for (unsigned i = 1; i < cluster->lender_count; i++)
        if (leased_bytes(cluster->lenders[i]) > leased_bytes(busiest))
            busiest = cluster->lenders[i];
    return busiest;
}

void mirror_await_health(const struct cluster *cluster, enum client_health health,
                         uint64_t limit_ns)
{
    sim_await(cluster->sim, client_health(cluster->client->client) == health, limit_ns);
}
