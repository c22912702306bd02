/*
 * Bad datagrams, wrong keys and dishonest lenders. That no nonce is used twice and that no
 * plaintext is sent, audit.c checks of every datagram in every scenario.
 */
#include "tests/sim/cluster.h"
#include "tests/sim/inspect.h"
#include "tests/sim/scenario.h"

enum {
    TAPE_LENGTH = 48,
};

struct taped {
    struct node *from, *to;
    size_t size;
    uint8_t bytes[1500];
};

/* Real datagrams, in both directions. */
struct tape {
    struct taped at[TAPE_LENGTH];
    unsigned count;
    bool withhold; /* they never arrive, so their sequence numbers are still good */
};

static bool tape_packet(struct sim *sim, const struct packet *packet)
{
    struct tape *tape = sim->hooks.user;
    struct taped *taped = &tape->at[tape->count];

    if (tape->count == TAPE_LENGTH || packet->size > sizeof(taped->bytes))
        return true;
    *taped = (struct taped){.from = packet->from, .to = packet->to, .size = packet->size};
    memcpy(taped->bytes, packet->bytes, packet->size);
    return !(tape->count++ % 2 && tape->withhold);
}

static struct cluster taped_cluster(struct sim *sim, struct tape *tape)
{
    struct cluster cluster = cluster_add(sim, 1);

    cluster.client->client_config.size_bytes = 256 * KIB;
    cluster_start(&cluster);
    sim->hooks = (struct hooks){.packet = tape_packet, .user = tape};
    while (tape->count < TAPE_LENGTH) {
        workload_random(cluster.workload, 10, 4);
        workload_finish(cluster.workload);
    }
    sim->hooks = (struct hooks){0};
    sim_run(sim, SECOND);
    return cluster;
}

/* Returns just after a ping has been answered, so that for a while any datagram is a reply. */
static void await_silence(struct sim *sim)
{
    uint64_t pongs = sim->traffic.records[RECORD_PONG];

    sim_await(sim, sim->traffic.records[RECORD_PONG] > pongs, 60 * SECOND);
    sim_run(sim, MILLISECOND);
    sim->traffic = (struct traffic){0};
}

static void check_no_effect(struct cluster *cluster, const struct tape *tape,
                            void (*send)(struct sim *sim, struct taped taped))
{
    struct sim *sim = cluster->sim;
    uint64_t stored_bytes = cluster_stored_bytes(sim);

    await_silence(sim);
    for (unsigned i = 0; i < tape->count; i++)
        send(sim, tape->at[i]);
    sim_run(sim, MILLISECOND);
    sim_check_equal(sim, sim->traffic.datagrams, 0);
    sim_check_equal(sim, cluster_stored_bytes(sim), stored_bytes);
    workload_verify(cluster->workload);
    sim_check_equal(sim, client_health(cluster->client->client), HEALTH_HEALTHY);
}

static void send_as_is(struct sim *sim, struct taped taped)
{
    (void)sim;
    sim_inject(taped.from, taped.to, taped.bytes, taped.size);
}

static void send_reflected(struct sim *sim, struct taped taped)
{
    (void)sim;
    sim_inject(taped.to, taped.from, taped.bytes, taped.size);
}

static void send_truncated(struct sim *sim, struct taped taped)
{
    for (size_t size = 0; size < taped.size; size += size < 64 ? 1 : 1 + rng_below(&sim->rng, 64))
        sim_inject(taped.from, taped.to, taped.bytes, size);
    sim_inject(taped.from, taped.to, taped.bytes, taped.size - 1);
}

static void send_with_a_bit_flipped(struct sim *sim, struct taped taped, size_t at)
{
    taped.bytes[at] ^= (uint8_t)(1U << rng_below(&sim->rng, 8));
    send_as_is(sim, taped);
}

static void send_forged(struct sim *sim, struct taped taped)
{
    for (size_t at = 0; at < RPP_HEADER_BYTES; at++)
        send_with_a_bit_flipped(sim, taped, at);
    for (int i = 0; i < 20; i++)
        send_with_a_bit_flipped(sim, taped, rng_below(&sim->rng, taped.size));
    send_with_a_bit_flipped(sim, taped, taped.size - 1);
    rng_fill(&sim->rng, taped.bytes + taped.size - TAG_BYTES, TAG_BYTES);
    send_as_is(sim, taped);
    rng_fill(&sim->rng, taped.bytes, taped.size);
    send_as_is(sim, taped);
}

static void forged_and_truncated_datagrams_do_nothing(struct sim *sim)
{
    struct tape tape = {.withhold = true};
    struct cluster cluster = taped_cluster(sim, &tape);

    check_no_effect(&cluster, &tape, send_forged);
    check_no_effect(&cluster, &tape, send_truncated);
    check_no_effect(&cluster, &tape, send_reflected);
}

static void replayed_datagrams_do_nothing(struct sim *sim)
{
    struct tape tape = {0};
    struct cluster cluster = taped_cluster(sim, &tape);

    check_no_effect(&cluster, &tape, send_as_is);

    /* Until the tape has left the replay window in both directions. */
    while (sim->traffic.datagrams < UINT64_C(3) * RPP_REPLAY_WINDOW) {
        workload_fill(cluster.workload, CONTENT_RANDOM);
        workload_verify(cluster.workload);
    }
    check_no_effect(&cluster, &tape, send_as_is);
}

static void datagrams_of_an_old_session_do_nothing(struct sim *sim)
{
    struct tape tape = {.withhold = true};
    struct cluster cluster = taped_cluster(sim, &tape);

    sim_reset_connections(cluster.client, NULL);
    sim_run(sim, 5 * SECOND);
    check_no_effect(&cluster, &tape, send_as_is);

    node_kill(cluster.client);
    cluster.workload = cluster_start_client(cluster.client);
    sim_run(sim, SECOND);
    check_no_effect(&cluster, &tape, send_as_is);
}

static void a_client_with_the_wrong_key_borrows_nothing(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster.client->cluster_key = 1;
    cluster_start_servers(sim);
    node_start(cluster.client);
    sim_await(sim, client_phase(cluster.client->client) == CLIENT_GAVE_UP, 11 * SECOND);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, ""), 1);
    sim_check_equal(sim, node_logged(cluster.client, LEVEL_ERROR, "different cluster key"), 1);
    sim_check_equal(sim, cluster_leased_bytes(sim), 0);
    sim_check_equal(sim, sim->traffic.datagrams, 0);
}

static void a_lender_with_the_wrong_key_lends_nothing(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct node *outsider = cluster.lenders[0];

    outsider->cluster_key = 1;
    cluster_start(&cluster);
    sim_run(sim, 60 * SECOND);
    sim_check_equal(sim, trader_advert_count(cluster.trader->trader), 1);
    sim_check_equal(sim, inspect_leased_bytes(outsider), 0);
    sim_check_equal(sim, node_logged(outsider, LEVEL_WARNING, "different cluster key"), 1);
}

static void the_store_holds_no_plaintext(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);
    struct sealed_page sealed;

    cluster_start(&cluster);
    for (enum content content = CONTENT_TEXT; content < CONTENT_KINDS; content++) {
        workload_fill(cluster.workload, content);
        for (uint32_t page = 0; page < cluster.workload->page_count; page++) {
            inspect_get_page(cluster.client, page, &sealed);
            sim_check(sim, !memmem(sealed.bytes, sealed_bytes(sealed.units), WORKLOAD_MARKER,
                                   strlen(WORKLOAD_MARKER)));
        }
    }
}

static uint64_t write_and_get_first_word(struct cluster *cluster, uint32_t page)
{
    struct sealed_page sealed;
    uint64_t word;

    workload_write_recipe(cluster->workload, page, (struct recipe){CONTENT_RANDOM, 1});
    workload_finish(cluster->workload);
    inspect_get_page(cluster->client, page, &sealed);
    memcpy(&word, sealed.bytes, sizeof(word));
    return word;
}

/* The same bytes, sealed twice with one key and nonce, would come out the same. */
static void no_page_is_sealed_with_a_used_nonce(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 1);
    uint64_t words[6];

    cluster_start(&cluster);
    words[0] = write_and_get_first_word(&cluster, 0);
    words[1] = write_and_get_first_word(&cluster, 1);
    words[2] = write_and_get_first_word(&cluster, 0);
    workload_discard(cluster.workload, 0);
    workload_finish(cluster.workload);
    words[3] = write_and_get_first_word(&cluster, 0);
    sim_reset_connections(cluster.client, NULL);
    words[4] = write_and_get_first_word(&cluster, 0);
    node_stop(cluster.client);
    cluster.workload = cluster_start_client(cluster.client);
    words[5] = write_and_get_first_word(&cluster, 0);
    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        for (size_t j = 0; j < i; j++)
            sim_check(sim, words[i] != words[j]);
}

static struct cluster filled_cluster(struct sim *sim)
{
    struct cluster cluster = cluster_add(sim, 2);

    cluster.client->client_config.size_bytes = 256 * KIB;
    cluster_start(&cluster);
    workload_fill(cluster.workload,
                  (enum content)rng_range(&sim->rng, CONTENT_TEXT, CONTENT_RANDOM));
    return cluster;
}

/* That page alone reads as an error, the client says so, and a new write cures it. */
static void check_page_is_refused(struct cluster *cluster, uint32_t page,
                                  const struct sealed_page *sealed)
{
    struct workload *workload = cluster->workload;

    inspect_set_page(cluster->client, page, sealed);
    workload->pages[page].excused = true;
    workload_verify(workload);
    sim_check_equal(cluster->sim, workload->errors, 1);
    sim_check(cluster->sim, node_logged(cluster->client, LEVEL_WARNING, "lender") > 0);
    workload_write(workload, page, CONTENT_MIXED);
    workload_verify(workload);
}

static void an_altered_page_reads_as_an_error(struct sim *sim)
{
    struct cluster cluster = filled_cluster(sim);
    uint32_t page = rng_below(&sim->rng, cluster.workload->page_count);
    struct sealed_page sealed;

    inspect_get_page(cluster.client, page, &sealed);
    if (sealed.units > 1 && rng_chance(&sim->rng, 25))
        sealed.units--;
    else
        sealed.bytes[rng_below(&sim->rng, sealed_bytes(sealed.units))] ^= 1;
    check_page_is_refused(&cluster, page, &sealed);
}

static void another_page_in_its_place_reads_as_an_error(struct sim *sim)
{
    struct cluster cluster = filled_cluster(sim);
    /* A neighbour, or the page at the same place in the next stretch. */
    uint32_t other = sim->seed % 2 ? 1 : cluster.workload->page_count / 2;
    struct sealed_page sealed;

    inspect_get_page(cluster.client, other, &sealed);
    check_page_is_refused(&cluster, 0, &sealed);
}

static void an_old_version_reads_as_an_error(struct sim *sim)
{
    struct cluster cluster = filled_cluster(sim);
    struct sealed_page old;

    inspect_get_page(cluster.client, 0, &old);
    if (sim->seed % 2) {
        workload_discard(cluster.workload, 0);
        workload_finish(cluster.workload);
    }
    workload_write(cluster.workload, 0, CONTENT_MIXED);
    workload_finish(cluster.workload);
    check_page_is_refused(&cluster, 0, &old);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(forged_and_truncated_datagrams_do_nothing, 4),
        SCENARIO(replayed_datagrams_do_nothing, 2),
        SCENARIO(datagrams_of_an_old_session_do_nothing, 4),
        SCENARIO(a_client_with_the_wrong_key_borrows_nothing, 2),
        SCENARIO(a_lender_with_the_wrong_key_lends_nothing, 2),
        SCENARIO(the_store_holds_no_plaintext, 2),
        SCENARIO(no_page_is_sealed_with_a_used_nonce, 2),
        SCENARIO(an_altered_page_reads_as_an_error, 20),
        SCENARIO(another_page_in_its_place_reads_as_an_error, 6),
        SCENARIO(an_old_version_reads_as_an_error, 6),
    };

    return scenario_main("security", scenarios, ARRAY_LEN(scenarios));
}
