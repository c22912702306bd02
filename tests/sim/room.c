#include "tests/sim/room.h"

#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/inspect.h"

#include <inttypes.h>

/* Enough for a trader to be asked and a lender to be dialled, when both need a second try. */
#define TIME_TO_FIND_ROOM (8 * SECOND)
/* Beyond the pages of a stretch, for a lender to count as having room. */
#define MARGIN_BYTES (256 * KIB)

struct holdings {
    uint64_t all_stored_bytes;
    uint64_t whole_bytes;
    uint64_t charged_bytes, stored_bytes, fence_bytes, reserve_bytes; /* of the elastic leases */
    unsigned elastic_leases;
};

static void add_lease(struct holdings *holdings, const struct lease *lease)
{
    const struct keyspace *keyspace = &lease->region.keyspace;

    holdings->all_stored_bytes += keyspace->bytes;
    if (!lease->region.elastic) {
        holdings->whole_bytes += (uint64_t)lease->region.pages * PAGE_BYTES;
        return;
    }
    holdings->elastic_leases++;
    holdings->charged_bytes += store_charge_of(keyspace);
    holdings->stored_bytes += keyspace->bytes;
    holdings->fence_bytes += (keyspace->entries - keyspace->pages) * store_charge(0);
    holdings->reserve_bytes += lease->reserve_bytes;
}

static struct holdings holdings_of(const struct borrower *borrower)
{
    struct holdings holdings = {0};

    list_for_each (at, &borrower->leases)
        add_lease(&holdings, container_of(at, struct lease, link));
    return holdings;
}

static void check_borrower(const struct sim *sim, const struct borrower *borrower)
{
    const struct quota *quota = &borrower->session.quota;
    struct holdings holdings = holdings_of(borrower);

    sim_check_equal(sim, borrower->leased_bytes, holdings.whole_bytes + quota->granted_bytes);
    sim_check_equal(sim, quota->used_bytes, holdings.charged_bytes);
    sim_check_equal(sim, quota->stored_bytes, holdings.stored_bytes);
    sim_check_equal(sim, borrower->room.reserve_bytes, holdings.reserve_bytes);
    sim_check_equal(sim, borrower->room.leases, holdings.elastic_leases);
    sim_check(sim, quota->used_bytes - holdings.fence_bytes <= quota->granted_bytes);
    sim_check(sim, holdings.elastic_leases > 0 || quota->granted_bytes == 0);
}

static uint64_t bytes_in_regions(const struct lending *lending)
{
    uint64_t bytes = 0;

    for_each_lease (lease, lending)
        bytes += lease->region.keyspace.bytes;
    list_for_each (at, &lending->serving->emptying)
        bytes += container_of(at, struct region, link)->keyspace.bytes;
    list_for_each (at, &lending->dismissed)
        bytes += holdings_of(container_of(at, struct borrower, link)).all_stored_bytes;
    return bytes;
}

void room_check_sums(const struct node *lender)
{
    const struct lending *lending = lender_lending(lender->lender);
    uint64_t leased_bytes = 0;

    list_for_each (at, &lending->borrowers) {
        check_borrower(lender->sim, container_of(at, struct borrower, link));
        leased_bytes += container_of(at, struct borrower, link)->leased_bytes;
    }
    list_for_each (at, &lending->dismissed)
        leased_bytes += container_of(at, struct borrower, link)->leased_bytes;
    sim_check_equal(lender->sim, lending->leased_bytes, leased_bytes);
    sim_check_equal(lender->sim, lending->serving->store.bytes, bytes_in_regions(lending));
    sim_check(lender->sim, leased_bytes <= lending->context->config.lend_max_bytes);
}

static uint64_t points_of(const struct node *lender, unsigned below_max)
{
    return points(&(struct reading){.total_bytes = lender->total_bytes},
                  lender->lender_config.max_percent - below_max);
}

void room_limit(struct node *lender, uint64_t bytes)
{
    uint64_t leased_bytes = lender->lender ? inspect_leased_bytes(lender) : 0;

    sim_say(lender, 1, "* can grant %" PRIu64 " bytes more", bytes);
    lender->used_bytes = excess(points_of(lender, THRESHOLD_BELOW_MAX - ADMISSION_ABOVE_THRESHOLD),
                                store_worst_case(leased_bytes + bytes));
}

static void check_growth(struct node *lender)
{
    uint64_t leased_bytes = inspect_leased_bytes(lender);

    if (leased_bytes > lender->room.leased_bytes &&
        lender->used_bytes + store_worst_case(leased_bytes) > points_of(lender, 0))
        sim_fail(lender->sim, "%s has granted so much that it must revoke", lender->name);
    lender->room.leased_bytes = leased_bytes;
}

static bool is_starved(const struct node *node)
{
    return node->lender && (node->withheld_chunks || node->hoard.top);
}

static bool has_room_for(const struct node *lender, const struct node *client)
{
    uint64_t bytes = 2 * client->client_config.stretch_bytes + MARGIN_BYTES;

    if (!lender->lender || is_starved(lender) || inspect_advertised_bytes(lender) < bytes ||
        lender->used_bytes + store_worst_case(inspect_leased_bytes(lender) + bytes) >
            points_of(lender, THRESHOLD_BELOW_MAX) ||
        strcmp(lender->lender_config.domain, client->client_config.domain) == 0)
        return false;
    list_for_each (at, &lender_lending(lender->lender)->borrowers)
        if (container_of(at, struct borrower, link)->barred_until_ns > lender->sim->now)
            return false;
    return true;
}

/* A starved store refuses writes although it has room. Other lenders' faults hide only theirs. */
static bool is_upset(const struct node *node)
{
    for (unsigned i = 0; node->kind == NODE_TRADER && i < node->sim->node_count; i++)
        if (node->cut_to[i] || node->sim->nodes[i]->cut_to[node->index])
            return true;
    return node->kind == NODE_LENDER ? is_starved(node) : node->troubled_ns > node->room.upset_ns;
}

static bool was_calm(const struct node *client)
{
    const struct sim *sim = client->sim;

    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];
        uint64_t upset_ns = node->kind == NODE_CLIENT && node != client ? 0 : node->room.upset_ns;

        if (upset_ns && sim->now < upset_ns + 2 * TIME_TO_FIND_ROOM)
            return false;
    }
    return true;
}

static void check_failure(const struct node *client, const struct node *lender, bool is_roomless)
{
    const struct sim *sim = client->sim;

    if (sim->now < client->room.lacked_ns[lender->index] + TIME_TO_FIND_ROOM)
        return;
    if (is_roomless)
        sim_fail(sim, "%s counts a write as roomless, but %s has room", client->name, lender->name);
    if (client->client_config.reserve_bytes && was_calm(client) &&
        sim->now >= lender->troubled_ns + TIME_TO_FIND_ROOM)
        sim_fail(sim, "%s failed a write, but %s has room", client->name, lender->name);
}

static void check_client(struct node *client)
{
    const struct sim *sim = client->sim;
    const struct paging *paging = client_paging(client->client);
    bool is_roomless = paging->stats.roomless_writes > client->room.roomless_writes;
    bool has_failed = paging->stats.write_errors > client->room.write_errors;
    bool is_sampled = sim->now >= client->room.sampled_ns + 10 * MILLISECOND;

    client->room.roomless_writes = paging->stats.roomless_writes;
    client->room.write_errors = paging->stats.write_errors;
    if (!has_failed && !is_sampled)
        return;
    client->room.sampled_ns = sim->now;
    for (unsigned i = 0; i < sim->node_count; i++)
        if (!has_room_for(sim->nodes[i], client))
            client->room.lacked_ns[i] = sim->now;
    /* The counters of a client that was restored are those of its snapshot. */
    if (!has_failed || client->restored_ns)
        return;
    if (is_roomless && paging_disk_works(paging))
        sim_fail(sim, "%s counts a write as roomless, but its disk works", client->name);
    if (client->client_config.reserve_bytes && paging_disk_works(paging) && was_calm(client))
        sim_fail(sim, "%s failed a write, but its disk works", client->name);
    for (unsigned i = 0; i < sim->node_count; i++)
        check_failure(client, sim->nodes[i], is_roomless);
}

void room_check(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++) {
        struct node *node = sim->nodes[i];

        if (is_upset(node))
            node->room.upset_ns = sim->now;
        if (node->lender)
            check_growth(node);
        if (node->client)
            check_client(node);
    }
}

static const struct borrower *borrower_on(const struct node *lender, const struct node *client)
{
    if (!lender->lender)
        return NULL;
    list_for_each (at, &lender_lending(lender->lender)->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->incarnation == client_placement(client->client)->run.incarnation &&
            !list_empty(&borrower->leases))
            return borrower;
    }
    return NULL;
}

struct totals_held {
    uint64_t leased_bytes, stored_bytes;
    uint64_t exempt_bytes; /* whole leases, fences, and the rounding to pages */
};

static struct totals_held totals_of(const struct node *client)
{
    struct totals_held totals = {0};

    for (unsigned i = 0; i < client->sim->node_count; i++) {
        const struct borrower *borrower = borrower_on(client->sim->nodes[i], client);

        if (!borrower)
            continue;

        struct holdings holdings = holdings_of(borrower);

        totals.leased_bytes += borrower->leased_bytes;
        totals.stored_bytes += holdings.stored_bytes;
        totals.exempt_bytes += holdings.whole_bytes + 2 * (holdings.fence_bytes + PAGE_BYTES);
    }
    return totals;
}

uint64_t room_leased_bytes(const struct node *client)
{
    return totals_of(client).leased_bytes;
}

uint64_t room_stored_bytes(const struct node *client)
{
    return totals_of(client).stored_bytes;
}

void room_check_bound(const struct node *client)
{
    struct totals_held totals = totals_of(client);
    uint64_t bytes =
        totals.stored_bytes + inspect_lenders_wanted(client) * client->client_config.reserve_bytes;

    if (totals.leased_bytes > bytes + bytes / 4 + totals.exempt_bytes)
        sim_fail(client->sim, "%s leases %" PRIu64 " bytes, for %" PRIu64 " of pages and reserve",
                 client->name, totals.leased_bytes, bytes);
}

/* Each of these changes for good when a lease or a page moves, and the last when room does. */
static uint64_t digest_of(const struct sim *sim)
{
    uint64_t digest = 0;

    for (unsigned i = 0; i < sim->node_count; i++) {
        const struct node *node = sim->nodes[i];

        if (node->lender)
            digest = digest * 31 + lender_serving(node->lender)->last_region_id +
                     lender_serving(node->lender)->stats.writes + inspect_leased_bytes(node);
    }
    return digest;
}

void room_check_still(struct sim *sim, uint64_t time_ns)
{
    uint64_t digest = digest_of(sim), end_ns = sim->now + time_ns;

    while (sim_step(sim, end_ns))
        if (digest_of(sim) != digest)
            sim_fail(sim, "leases or pages still move, with no load and no fault");
}
