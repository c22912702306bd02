#include "tests/sim/books.h"

#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/lending/lending.h"

static void check_peer(const struct sim *sim, const struct peer *peer)
{
    const struct placement *placement = peer->placement;
    struct departures departures = {0};
    uint64_t leases = 0, awaited_leases = 0, leased_bytes = 0;

    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        const struct plan *plan = &placement->plans[i];
        int index = plan_lease_of(plan, peer);

        sim_check_equal(sim, stretch_set_has(&peer->stretches, i), index >= 0);
        if (index < 0)
            continue;

        const struct lease_slot *lease = &plan->leases[index];

        leases++;
        awaited_leases += lease->state == LEASE_ASKED;
        leased_bytes += lease->state == LEASE_HELD ? stretch_bytes(plan->stretch) : 0;
        departures.bytes += lease->departure.bytes;
        departures.relief_bytes += lease->departure.relief_bytes;
        departures.stranded += lease->departure.is_stranded;
    }
    sim_check_equal(sim, peer->leases, leases);
    sim_check_equal(sim, peer->awaited_leases, awaited_leases);
    sim_check_equal(sim, peer->leased_bytes, leased_bytes);
    sim_check_equal(sim, peer->departures.bytes, departures.bytes);
    sim_check_equal(sim, peer->departures.relief_bytes, departures.relief_bytes);
    sim_check_equal(sim, peer->departures.stranded, departures.stranded);
    sim_check(sim, !peer->retired || leases == 0);
}

/* The planner will not look at it again until something changes, so nothing may be left to do. */
static void check_tidy(const struct node *node, const struct plan *plan)
{
    const struct placement *placement = client_placement(node->client);
    struct standing fresh = totals_assess(placement, plan);

    if (!fresh.is_tidy || fresh.copies != plan->standing.copies || fresh.pages_to_copy > 0 ||
        plan->stretch->hopeless)
        sim_fail(node->sim, "%s has overlooked a change to stretch %u", node->name,
                 plan->stretch->index);
}

static void check_plans(const struct node *node)
{
    const struct sim *sim = node->sim;
    const struct placement *placement = client_placement(node->client);
    const struct totals *totals = &placement->totals;
    uint64_t degraded = 0, moving = 0, leases = 0, cost_bytes = 0, pages_to_copy = 0;

    for (uint32_t i = 0; i < placement->paging->stretch_count; i++) {
        const struct standing *standing = &placement->plans[i].standing;

        if (stretch_set_has(&placement->agenda.untidy, i))
            sim_check(sim, placement->agenda.review_at_ns != NEVER);
        else
            check_tidy(node, &placement->plans[i]);
        sim_check(sim, !standing->leases_lacking ||
                           standing->cost_bytes >= totals->shortage.smallest_bytes);
        degraded += standing->degraded;
        moving += standing->moving;
        leases += standing->leases_lacking;
        cost_bytes += standing->leases_lacking * standing->cost_bytes;
        pages_to_copy += standing->pages_to_copy;
    }
    sim_check_equal(sim, totals->degraded, degraded);
    sim_check_equal(sim, totals->moving, moving);
    sim_check_equal(sim, totals->shortage.leases, leases);
    sim_check_equal(sim, totals->shortage.cost_bytes, cost_bytes);
    sim_check_equal(sim, totals->pages_to_copy, pages_to_copy);
}

static void check_client(const struct node *node)
{
    const struct placement *placement = client_placement(node->client);

    if (client_phase(node->client) > CLIENT_READY || client_is_superseded(node->client) ||
        !placement_is_current(placement))
        return;
    check_plans(node);
    list_for_each (at, &placement->peers)
        check_peer(node->sim, container_of(at, struct peer, link));
}

static enum lease_kind kind_of(const struct lease *lease)
{
    if (lease->notice == NOTICE_NONE)
        return lease->mirror ? LEASE_MIRROR : LEASE_FIRST;
    return lease->notice == NOTICE_STUCK ? LEASE_STUCK : LEASE_NOTICED;
}

static void check_reviewed(const struct sim *sim, const struct lease *lease)
{
    bool is_wanted = lease->lending->state != LENDING || lease->pressed || lease->orders;

    sim_check_equal(sim, lease->notice != NOTICE_NONE, is_wanted);
    sim_check_equal(sim, lease->orders, lease_open_orders(lease));
    sim_check(sim, lease->kept_round >= lease->owner->synced_round);
}

static void check_borrower(const struct sim *sim, const struct borrower *borrower)
{
    uint64_t bytes[LEASE_KINDS] = {0}, stored_bytes[LEASE_KINDS] = {0};
    uint64_t count = 0, pressed_count = 0;

    list_for_each (at, &borrower->leases) {
        const struct lease *lease = container_of(at, struct lease, link);

        count++;
        pressed_count += lease->pressed;
        bytes[kind_of(lease)] += lease_bytes(lease);
        stored_bytes[kind_of(lease)] += lease->region.keyspace.bytes;
        if (list_empty(&borrower->review_link))
            check_reviewed(sim, lease);
    }
    sim_check_equal(sim, borrower->lease_count, count);
    sim_check_equal(sim, borrower->pressed_count, pressed_count);
    for (enum lease_kind kind = 0; kind < LEASE_KINDS; kind++) {
        sim_check_equal(sim, lease_group_bytes(&borrower->groups[kind]), bytes[kind]);
        sim_check_equal(sim, borrower->groups[kind].usage.stored_bytes, stored_bytes[kind]);
    }
}

void books_check(const struct node *node)
{
    if (node->client)
        check_client(node);
    if (node->lender)
        list_for_each (at, &lender_lending(node->lender)->borrowers)
            check_borrower(node->sim, container_of(at, struct borrower, link));
}

void books_ration(const struct node *node)
{
    if (node->client)
        client_placement(node->client)->planner.work_per_run = PLANNER_STEP_WORK;
    if (node->lender)
        lender_lending(node->lender)->leases_per_turn = 1;
}
