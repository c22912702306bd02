/* Paging must not allocate: it runs when the host has no memory to give. */
#include "tests/sim/chaos.h"
#include "tests/sim/heap.h"
#include "tests/sim/mirror.h"
#include "tests/sim/scenario.h"

#include <openssl/evp.h>

static void the_count_sees_into_libraries(struct sim *sim)
{
    uint64_t before = heap_allocations();

    EVP_CIPHER_CTX_free(EVP_CIPHER_CTX_new());
    sim_check_equal(sim, heap_allocations(), before);
    IN_CORE(EVP_CIPHER_CTX_free(EVP_CIPHER_CTX_new()));
    sim_check(sim, heap_allocations() > before);
}

/* Counts from the moment the client is ready, with no warm-up, in client and lender, in every mode.
 */
static void paging_allocates_nothing(struct sim *sim)
{
    enum client_mode mode = (enum client_mode)(sim->seed % (MODE_LOCAL + 1));
    struct cluster cluster =
        mirror_add(sim, 2, mode, mode >= MODE_LOCAL_MIRROR ? WITH_DISK : DISKLESS);
    uint64_t at_first = heap_allocations(), when_ready;

    sim->network.mtu_bytes = chaos_mtu(sim);
    cluster_start(&cluster);
    when_ready = heap_allocations();
    sim_check(sim, when_ready > at_first);

    workload_fill(cluster.workload, CONTENT_MIXED);
    for (int round = 0; round < 4; round++) {
        chaos_shake_network(sim);
        workload_random(cluster.workload, 300, 1U << rng_below(&sim->rng, 9));
        workload_finish(cluster.workload);
    }
    workload_verify(cluster.workload);
    sim_check_equal(sim, heap_allocations() - when_ready, 0);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(the_count_sees_into_libraries, 1),
        SCENARIO(paging_allocates_nothing, 16),
    };

    return scenario_main("allocation", scenarios, ARRAY_LEN(scenarios));
}
