/*
 * A simulated cluster starts, pages and revokes, while the input drops, alters and adds to its
 * control messages. Pages may be lost by that, but no core may crash and no read be wrong.
 */
#include "tests/fuzz/input.h"
#include "tests/sim/cluster.h"
#include "tests/sim/drive.h"

static struct reader script;
static void (*send_truly)(struct io *io, struct conn *conn, const struct message *message);

/* The simulator's invariants compare what the nodes believe, and so hold only if none lies. */
void __wrap_inspect_invariants(struct sim *sim);

void __wrap_inspect_invariants(struct sim *sim)
{
    (void)sim;
}

static void send_falsely(struct io *io, struct conn *conn, const struct message *message)
{
    enum {
        DROP = 1 << 0,
        FORGERIES_SHIFT = 1,
        CHOICES = 8
    };
    uint8_t choice = read_u8(&script);

    if (choice >= CHOICES) /* most bytes let a message pass, so that later ones are reached */
        choice = 0;
    if (!(choice & DROP))
        send_truly(io, conn, message);
    for (int count = choice >> FORGERIES_SHIFT; count > 0; count--) {
        struct message forgery = *message;

        input_alter_message(&script, &forgery);
        send_truly(io, conn, &forgery);
    }
}

static void page_and_revoke(struct cluster *cluster)
{
    struct workload *workload = workload_new(cluster->client);
    struct node *lender = cluster->lenders[0];
    struct sim *sim = cluster->sim;

    workload->may_fail = true;
    workload_random(workload, 12, 4);
    sim_run(sim, 10 * MILLISECOND);
    lender_revoke(lender->lender, &(struct revoke_order){0}, sim->now);
    node_wake(lender);
    sim_run(sim, 500 * MILLISECOND);
    sim_reset_connections(cluster->client, NULL);
    workload_random(workload, 12, 4);
    sim_run(sim, 3 * SECOND);
}

/* Any mode that has lenders, with or without a disk where it may choose, and either lease. */
static void configure(struct node *client, uint8_t choice)
{
    static const enum client_mode modes[] = {MODE_REMOTE, MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR};
    struct client_config *config = &client->client_config;

    config->mode = modes[choice / 2 % ARRAY_LEN(modes)];
    config->size_bytes = 32 * KIB;
    config->stretch_bytes = 16 * KIB;
    config->reserve_bytes = choice & 0x80 ? 8 * KIB : 0;
    if (choice % 2 || config->mode == MODE_LOCAL_MIRROR)
        drive_add(client);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sim *sim = sim_new(1);
    struct cluster cluster = cluster_add(sim, 3);
    struct node *client = cluster.client;

    script = (struct reader){.at = data, .left = size};
    send_truly = client->io.send;
    for (unsigned i = 0; i < sim->node_count; i++)
        sim->nodes[i]->io.send = send_falsely;
    configure(client, read_u8(&script));
    cluster_start_servers(sim);
    node_start(client);
    sim_run(sim, SECOND);
    if (client_phase(client->client) == CLIENT_READY)
        page_and_revoke(&cluster);
    json_decref(client_report(client->client, sim->now));
    node_stop(client);
    sim_free(sim);
    return 0;
}
