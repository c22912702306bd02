#include "tests/sim/elastic.h"

#include "tests/sim/drive.h"
#include "tests/sim/room.h"

#include <inttypes.h>

#define WAIT_MAX (100 * MILLISECOND)

enum client_mode elastic_mode(const struct sim *sim)
{
    static const enum client_mode modes[] = {MODE_REMOTE, MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR};

    return modes[sim->seed % ARRAY_LEN(modes)];
}

uint32_t elastic_stride(const struct sim *sim)
{
    return sim->seed & 2 ? SCATTERED : SEQUENTIAL;
}

void elastic_configure(struct node *client, enum client_mode mode)
{
    struct client_config *config = &client->client_config;

    config->mode = mode;
    config->size_bytes = DEVICE_BYTES;
    config->stretch_bytes = STRETCH_BYTES;
    config->reserve_bytes = RESERVE_BYTES;
    config->spread = client->sim->seed & 1;
    if (mode == MODE_LOCAL_MIRROR)
        drive_add(client);
}

struct cluster elastic_add(struct sim *sim, enum client_mode mode, unsigned lender_count,
                           uint64_t lend_max_bytes)
{
    struct cluster cluster = cluster_add(sim, lender_count);

    sim->network.mtu_bytes = 9000;
    sim->hooks.invariant = room_check;
    elastic_configure(cluster.client, mode);
    for (unsigned i = 0; i < lender_count; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = lend_max_bytes;
    return cluster;
}

uint64_t elastic_write(struct workload *workload, uint32_t first, uint32_t end,
                       enum content content)
{
    struct sim *sim = workload->node->sim;
    uint64_t longest_ns = 0;

    while (first < end) {
        uint64_t start_ns = sim->now;

        for (unsigned i = 0; i < DEPTH && first < end; i++)
            workload_write(workload, first++ * elastic_stride(sim) % workload->page_count, content);
        workload_finish(workload);
        longest_ns = max_u64(longest_ns, sim->now - start_ns);
    }
    return longest_ns;
}

void elastic_check_prompt(struct sim *sim, uint64_t wait_ns)
{
    if (wait_ns > WAIT_MAX)
        sim_fail(sim, "a write waited %" PRIu64 " ms for room", wait_ns / MILLISECOND);
}

struct node *elastic_add_lender(struct sim *sim)
{
    struct node *lender = sim_add(sim, NODE_LENDER);

    node_start(lender);
    sim_run(sim, 100 * MILLISECOND);
    return lender;
}
