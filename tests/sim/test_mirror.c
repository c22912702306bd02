/* Two copies: where they go, and what happens when one of them fails. */
#include "tests/sim/chaos.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/mirror.h"
#include "tests/sim/recall.h"
#include "tests/sim/scenario.h"
#include "tests/sim/truth.h"

enum {
    STRETCHES = 8, /* of a client with the default settings */
};

static void go_silent(struct node *lender)
{
    unsigned kind = rng_below(&lender->sim->rng, 3);

    if (kind == 0)
        node_power_off(lender);
    else if (kind == 1)
        node_freeze(lender);
    else
        sim_isolate(lender, CUT_UDP);
}

static void reads_are_hedged_when_a_lender_goes_silent(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 2);
    struct workload *workload;

    mirror_start(&cluster);
    workload = cluster.workload;
    go_silent(cluster.lenders[rng_below(&sim->rng, 2)]);
    for (uint64_t end = sim->now + 4 * SECOND; sim->now < end; sim_run(sim, 100 * MILLISECOND)) {
        uint32_t first = rng_below(&sim->rng, workload->page_count);

        for (uint32_t i = 0; i < 32; i++)
            workload_read(workload, (first + 7 * i) % workload->page_count);
        sim_await(sim, workload->in_flight == 0, 50 * MILLISECOND);
    }
}

static void writes_wait_little_longer_than_dead_after(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 2 + rng_below(&sim->rng, 2));

    mirror_start(&cluster);
    sim_run(sim, chaos_time(sim, SECOND));
    go_silent(mirror_busiest(&cluster));
    for (uint32_t page = 0; page < cluster.workload->page_count; page++)
        workload_write(cluster.workload, page, CONTENT_MIXED);
    sim_await(sim, cluster.workload->in_flight == 0,
              cluster.client->client_config.dead_after_ns + 500 * MILLISECOND);
    workload_verify(cluster.workload);
}

static void lose_a_lender_and_heal(struct cluster *cluster)
{
    chaos_crash(mirror_busiest(cluster));
    mirror_await_health(cluster, HEALTH_DEGRADED, 3 * SECOND);
    sim_await(cluster->sim, inspect_is_home(cluster->client), 10 * SECOND);
    for (uint32_t page = 0; page < cluster->workload->page_count; page++)
        sim_check_equal(cluster->sim, truth_copies(cluster->client, page), 2);
}

static bool forbid_pages_at_the_client(struct sim *sim, const struct packet *packet)
{
    if (packet->from->kind == NODE_CLIENT || packet->to->kind == NODE_CLIENT)
        sim_check(sim, !packet_find(packet, RECORD_WRITE) && !packet_find(packet, RECORD_DATA));
    return true;
}

static void the_survivor_fills_a_new_lender_directly(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 4, MODE_REMOTE_MIRROR, DISKLESS);

    mirror_start(&cluster);
    sim->hooks.packet = forbid_pages_at_the_client;
    lose_a_lender_and_heal(&cluster);
    lose_a_lender_and_heal(&cluster);
    sim->hooks.packet = NULL;
    cluster_check_settles(sim);
}

static void the_disk_fills_a_new_lender(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, MODE_LOCAL_MIRROR, WITH_DISK);
    uint64_t lost_pages;

    mirror_start(&cluster);
    workload_verify(cluster.workload);
    sim_check_equal(sim, cluster.client->drive->reads, 0);
    lost_pages = inspect_stored_pages(mirror_busiest(&cluster));
    lose_a_lender_and_heal(&cluster);
    sim_check_equal(sim, cluster.client->drive->reads, lost_pages);
    lose_a_lender_and_heal(&cluster);
    cluster_check_settles(sim);
}

/* The client finds only the damage in the copy that it reads, so each lender has its turn. */
static void a_damaged_page_is_read_from_the_other_copy_and_repaired(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 2);
    unsigned repaired = 0;

    mirror_start(&cluster);
    for (uint32_t page = 0; page < 2; page++) {
        if (!truth_damage(cluster.client, page, cluster.lenders[page]))
            continue;
        sim_check_equal(sim, truth_copies(cluster.client, page), 1);
        workload_read(cluster.workload, page);
        workload_finish(cluster.workload);
        sim_run(sim, SECOND);
        repaired += truth_copies(cluster.client, page) == 2;
    }
    sim_check(sim, repaired > 0);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, "damaged"), 1);
    cluster_check_settles(sim);
}

static void copies_never_share_a_domain(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, MODE_REMOTE_MIRROR, DISKLESS);
    struct node *apart = cluster.lenders[2];

    name_copy(cluster.lenders[1]->lender_config.domain, cluster.lenders[0]->lender_config.domain);
    cluster.client->client_config.spread = sim->seed % 2;
    mirror_start(&cluster);
    sim_check_equal(sim, inspect_leased_bytes(apart), MIB);

    node_kill(apart);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    sim_check_equal(sim, cluster_leased_bytes(sim), MIB);
    node_start(apart);
    cluster_check_settles(sim);
}

static void short_only_of_mirrors_it_starts_degraded(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 1, MODE_REMOTE_MIRROR, DISKLESS);

    mirror_start(&cluster);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_WARNING, "degraded"), 1);
    node_start(sim_add(sim, NODE_LENDER));
    cluster_check_settles(sim);
}

/* The device is four quarters. The seed picks which lender is which, and whether to spread. */
static struct cluster start_with_quarters(struct sim *sim, const unsigned *quarters, unsigned count)
{
    struct cluster cluster = mirror_add(sim, count, MODE_REMOTE_MIRROR, DISKLESS);

    for (unsigned i = 0; i < count; i++)
        cluster.lenders[(i + sim->seed) % count]->lender_config.lend_max_bytes =
            quarters[i] * MIB / 4;
    cluster.client->client_config.spread = sim->seed % 2;
    sim->network.jitter_ns = 50 * MICROSECOND;
    mirror_start(&cluster);
    return cluster;
}

static void first_copies_come_before_mirrors(struct sim *sim)
{
    struct cluster cluster = start_with_quarters(sim, (const unsigned[]){3, 2}, 2);

    sim_check_equal(sim, inspect_stretches_with(cluster.client, 0), 0);
    sim_check_equal(sim, inspect_stretches_with(cluster.client, 2), STRETCHES / 4);
    workload_verify(cluster.workload);
}

static void three_equal_lenders_with_no_room_to_spare_mirror_everything(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 3, MODE_REMOTE_MIRROR, DISKLESS);
    struct client_config *config = &cluster.client->client_config;

    config->size_bytes = 3 * config->stretch_bytes;
    config->spread = sim->seed % 2;
    for (unsigned i = 0; i < 3; i++)
        cluster.lenders[i]->lender_config.lend_max_bytes = 2 * config->stretch_bytes;
    mirror_start(&cluster);
    sim_check(sim, inspect_is_home(cluster.client));
    cluster_check_settles(sim);
}

static void unequal_lenders_with_no_room_to_spare_mirror_everything(struct sim *sim)
{
    struct cluster cluster = start_with_quarters(sim, (const unsigned[]){4, 2, 2}, 3);

    sim_check(sim, inspect_is_home(cluster.client));
    cluster_check_settles(sim);
}

static void a_revoked_mirror_is_discarded_and_rebuilt_later(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, sim->seed % 2 ? 2 : 1);
    struct node *lender = cluster.lenders[0];

    mirror_start(&cluster);
    recall_complete(recall_give(lender, EVERYTHING), 5 * SECOND);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    workload_verify(cluster.workload);
    sim_check(sim, recall_resume(lender) == 0);
    cluster_check_settles(sim);
}

static void a_client_cut_off_from_everyone_drops_no_last_copy(struct sim *sim)
{
    struct cluster cluster =
        mirror_add(sim, 3, sim->seed % 2 ? MODE_REMOTE : MODE_REMOTE_MIRROR, DISKLESS);

    mirror_start(&cluster);
    workload_random(cluster.workload, 300, 32);
    sim_run(sim, chaos_time(sim, MILLISECOND));
    sim_isolate(cluster.client, sim->seed % 4 < 2 ? CUT_ALL : CUT_UDP);
    sim_run(sim, 30 * SECOND);
    sim_check(sim, cluster.workload->in_flight > 0);
    sim_check_equal(sim, client_health(cluster.client->client), HEALTH_DEGRADED);
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

static void each_change_of_health_is_logged_once_with_its_cause(struct sim *sim)
{
    struct cluster cluster = mirror_add_either(sim, 3);
    struct node *client = cluster.client, *victim;

    mirror_start(&cluster);
    sim_check_equal(sim, node_logged(client, LEVEL_INFO, "health is now"), 0);
    victim = mirror_busiest(&cluster);
    workload_random(cluster.workload, 500, 8);
    chaos_crash(victim);
    sim_run(sim, 30 * SECOND);
    sim_check_equal(sim, node_logged(client, LEVEL_INFO, "health is now"), 2);
    sim_check_equal(sim, node_logged(client, LEVEL_INFO, "health is now healthy"), 1);
    sim_check(sim, strstr(node_last_logged(client, "health is now degraded"), victim->name));
}

static void a_revoked_copy_is_not_given_up_for_one_that_has_just_died(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, DISKLESS);
    struct recall order;

    mirror_start(&cluster);
    node_power_off(cluster.lenders[1]);
    sim_run(sim, chaos_time(sim, SECOND));
    order = recall_give(cluster.lenders[0], EVERYTHING);
    sim_run(sim, 5 * SECOND);
    sim_check_equal(sim, recall_progress(order).left_bytes, MIB);

    node_start(cluster.lenders[1]);
    recall_complete(order, 30 * SECOND);
    sim_check(sim, recall_resume(cluster.lenders[0]) == 0);
    cluster_check_settles(sim);
    sim_check_equal(sim, cluster.workload->errors, 0);
}

/* The target has taken the bad page, and a second forward would not replace an equal version. */
static void damage_found_on_a_forwards_source_is_repaired_on_its_target(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, DISKLESS);
    struct node *source = cluster.lenders[sim->seed % 2],
                *other = cluster.lenders[!(sim->seed % 2)];
    struct node *target;
    struct recall order;

    mirror_start(&cluster);
    target = sim_add(sim, NODE_LENDER);
    node_start(target);
    sim_run(sim, SECOND);
    sim_check(sim, truth_damage(cluster.client, 0, source));
    sim_cut(target, source, CUT_UDP);
    order = recall_give(source, EVERYTHING);
    sim_await(sim, inspect_stored_pages(target) > 0, SECOND);

    sim_cut(cluster.client, other, CUT_UDP);
    workload_read(cluster.workload, 0);
    sim_await(sim, node_logged(cluster.client, LEVEL_ERROR, "damaged") > 0, 100 * MILLISECOND);
    sim_calm(sim);
    recall_complete(order, 10 * SECOND);
    sim_await(sim, inspect_is_home(cluster.client), 10 * SECOND);
    sim_check_equal(sim, truth_copies(cluster.client, 0), 2);
}

static bool status_blames(const struct node *client, const struct node *lender)
{
    json_t *status = client_report(client->client, client->sim->now);
    const char *cause = json_string_value(json_object_get(status, "cause"));
    bool blames = cause && strstr(cause, lender->name);

    json_decref(status);
    return blames;
}

static void the_cause_of_a_loss_outlasts_later_trouble(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE, DISKLESS);

    mirror_start(&cluster);
    node_kill(cluster.lenders[0]);
    node_start(cluster.lenders[0]);
    mirror_await_health(&cluster, HEALTH_FAILED, 5 * SECOND);
    sim_run(sim, SECOND);
    node_power_off(cluster.lenders[1]);
    sim_run(sim, 5 * SECOND);
    sim_check(sim, node_logged(cluster.client, LEVEL_WARNING, cluster.lenders[1]->name) > 0);
    sim_check(sim, status_blames(cluster.client, cluster.lenders[0]));
}

static bool lose_discards(struct sim *sim, const struct packet *packet)
{
    return packet->to != sim->hooks.user || !packet_find(packet, RECORD_DISCARD);
}

/* One lender has yet to hear of the discard when it makes good a write that the other refused. */
static void a_forward_that_overtakes_a_discard_leaves_no_page(struct sim *sim)
{
    struct cluster cluster = mirror_add(sim, 2, MODE_REMOTE_MIRROR, DISKLESS);

    cluster_start(&cluster);
    workload_write(cluster.workload, 0, CONTENT_RANDOM);
    workload_finish(cluster.workload);
    sim->hooks.user = cluster.lenders[0];
    sim->hooks.packet = lose_discards;
    workload_discard(cluster.workload, 0);
    sim_run(sim, 10 * MILLISECOND);

    inspect_starve(cluster.lenders[1]);
    workload_write(cluster.workload, 1, CONTENT_TEXT);
    sim_await(sim, !cluster.workload->pages[1].busy, SECOND);
    inspect_nourish(cluster.lenders[1]);
    sim_run(sim, 600 * MILLISECOND);
    sim_check(sim, cluster.workload->pages[0].busy);
    sim->hooks.packet = NULL;
    sim_run(sim, 5 * SECOND);
    truth_check_swept(cluster.client);
    cluster_check_settles(sim);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(reads_are_hedged_when_a_lender_goes_silent, 8),
        SCENARIO(writes_wait_little_longer_than_dead_after, 8),
        SCENARIO(the_survivor_fills_a_new_lender_directly, 3),
        SCENARIO(the_disk_fills_a_new_lender, 3),
        SCENARIO(a_forward_that_overtakes_a_discard_leaves_no_page, 3),
        SCENARIO(a_damaged_page_is_read_from_the_other_copy_and_repaired, 4),
        SCENARIO(copies_never_share_a_domain, 2),
        SCENARIO(short_only_of_mirrors_it_starts_degraded, 2),
        SCENARIO(first_copies_come_before_mirrors, 4),
        SCENARIO(three_equal_lenders_with_no_room_to_spare_mirror_everything, 6),
        SCENARIO(unequal_lenders_with_no_room_to_spare_mirror_everything, 6),
        SCENARIO(a_revoked_mirror_is_discarded_and_rebuilt_later, 2),
        SCENARIO(a_client_cut_off_from_everyone_drops_no_last_copy, 4),
        SCENARIO(each_change_of_health_is_logged_once_with_its_cause, 4),
        SCENARIO(a_revoked_copy_is_not_given_up_for_one_that_has_just_died, 4),
        SCENARIO(damage_found_on_a_forwards_source_is_repaired_on_its_target, 2),
        SCENARIO(the_cause_of_a_loss_outlasts_later_trouble, 1),
    };

    return scenario_main("mirrors", scenarios, ARRAY_LEN(scenarios));
}
