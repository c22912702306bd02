/*
 * Compares what each stretch has with what it should have, and takes the next step.
 *
 * A stretch's keepers are the best of its holders that are live and not under notice, as many as
 * the mode wants. The planner leases more if there are too few, fills them, and lets any other
 * holder go once every keeper has all its pages. That one rule covers a revocation, a lender that
 * dies, and one that comes back. A copy is never given up just because its lender is silent.
 */
#include "rpclient/state.h"

#define STAND_BACK_MAX SECOND
/* Paging changes what holders have without any event, so an untidy stretch is looked at again. */
#define REPLAN_INTERVAL (250 * MILLISECOND)

enum {
    /* The first may have begun too early, and gives stale adverts a chance to be corrected. */
    ROUNDS_BEFORE_NO_ROOM = 2,
};

static unsigned wanted_copies(const struct client *client)
{
    (void)client;
    return 1;
}

static uint32_t missing_pages(const struct client *client, const struct stretch *stretch,
                              unsigned index)
{
    return page_map_count(&client->map, stretch->index, ALL_HOLDERS, holder_bit(index));
}

/* The fullest of `candidates`, as many as are wanted, in different domains. */
static holder_set choose_best(const struct client *client, const struct stretch *stretch,
                              holder_set candidates)
{
    holder_set chosen = 0;

    while (candidates && holder_count(chosen) < wanted_copies(client)) {
        unsigned best = holder_first(candidates);

        for (unsigned i = best + 1; i < HOLDERS; i++)
            if (candidates & holder_bit(i) &&
                missing_pages(client, stretch, i) < missing_pages(client, stretch, best))
                best = i;
        chosen |= holder_bit(best);
        candidates &= (holder_set)~stretch_in_domain(stretch, stretch->holders[best].peer->domain);
    }
    return chosen;
}

static holder_set keepers_of(const struct client *client, const struct stretch *stretch)
{
    return choose_best(client, stretch,
                       stretch_live(stretch) & (holder_set)~stretch_leaving(stretch));
}

/* Whether each of `holders` has every page that any of `others` has. */
static bool each_covers(const struct client *client, const struct stretch *stretch,
                        holder_set holders, holder_set others)
{
    for (unsigned i = 0; i < HOLDERS; i++)
        if (holders & holder_bit(i) &&
            page_map_count(&client->map, stretch->index, others, holder_bit(i)) > 0)
            return false;
    return true;
}

static void release_surplus(struct client *client, struct stretch *stretch, holder_set keepers)
{
    if (holder_count(keepers) < wanted_copies(client))
        return;
    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].peer && !(keepers & holder_bit(i)) &&
            each_covers(client, stretch, keepers, holder_bit(i)))
            holder_release(client, stretch, i);
}

/* Whether other live holders have all its pages between them. */
static bool is_expendable(const struct client *client, const struct stretch *stretch,
                          unsigned index)
{
    holder_set others = stretch_live(stretch) & (holder_set)~holder_bit(index);

    return others && page_map_count(&client->map, stretch->index, holder_bit(index), others) == 0;
}

static unsigned leases_lacking(const struct client *client, const struct stretch *stretch)
{
    holder_set coming = keepers_of(client, stretch) | stretch_holders(stretch, HOLDER_ASKED);

    return (unsigned)excess(wanted_copies(client), holder_count(coming));
}

static bool make_vacancy(struct client *client, struct stretch *stretch)
{
    holder_set spare =
        stretch_holders(stretch, HOLDER_HELD) & (holder_set)~keepers_of(client, stretch);

    for (unsigned i = 0; i < HOLDERS && !stretch_holders(stretch, HOLDER_VACANT); i++)
        if (spare & holder_bit(i) && page_map_count(&client->map, stretch->index, holder_bit(i),
                                                    ALL_HOLDERS & (holder_set)~holder_bit(i)) == 0)
            holder_release(client, stretch, i);
    return stretch_holders(stretch, HOLDER_VACANT) != 0;
}

/* No lender will take the stretch. A copy under notice goes only if it is not the last. */
static void do_without(struct client *client, struct stretch *stretch)
{
    for (unsigned i = 0; i < HOLDERS; i++) {
        if (stretch->holders[i].notice == NOTICE_NONE)
            continue;
        if (is_expendable(client, stretch, i))
            holder_release(client, stretch, i);
        else
            holder_stuck(client, stretch, i, "it has the only copy, and no other lender has room");
    }
}

static void place(struct client *client, struct stretch *stretch)
{
    for (unsigned lacking = leases_lacking(client, stretch); lacking > 0; lacking--) {
        struct peer *peer = placement_choose(client, stretch);

        if (peer && make_vacancy(client, stretch)) {
            holder_ask(client, stretch, peer);
            continue;
        }
        if (client->search.rounds - stretch->satisfied_round >= ROUNDS_BEFORE_NO_ROOM)
            do_without(client, stretch);
        return;
    }
}

static void tend(struct client *client, struct stretch *stretch)
{
    holder_set keepers = keepers_of(client, stretch);

    if (holder_count(keepers) == wanted_copies(client)) {
        stretch->satisfied = true;
        for_each_holder (i, stretch_leaving(stretch))
            holder_stuck(client, stretch, i, NULL);
    } else if (stretch->satisfied) {
        stretch_want_room(client, stretch);
    }
    release_surplus(client, stretch, keepers);
    fill_plan(client, stretch, keepers);
    for (unsigned i = 0; i < HOLDERS; i++)
        stretch->holders[i].partial =
            stretch->holders[i].peer && missing_pages(client, stretch, i) > 0;
}

static bool is_healthy(const struct client *client, const struct stretch *stretch)
{
    holder_set best = choose_best(client, stretch, stretch_live(stretch));

    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].notice == NOTICE_STUCK)
            return false;
    return holder_count(best) == wanted_copies(client) &&
           each_covers(client, stretch, best, ALL_HOLDERS);
}

static void take_stock(struct client *client)
{
    struct shortage shortage = {.smallest_bytes = UINT64_MAX};

    client->unplaced_stretches = client->degraded_stretches = client->moving_stretches = 0;
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        const struct stretch *stretch = &client->stretches[i];
        holder_set held = stretch_holders(stretch, HOLDER_HELD);
        unsigned lacking = leases_lacking(client, stretch);

        client->unplaced_stretches += !held;
        client->degraded_stretches += !is_healthy(client, stretch);
        client->moving_stretches += held != keepers_of(client, stretch);
        shortage.leases += lacking;
        shortage.bytes += lacking * stretch_bytes(stretch);
        if (lacking)
            shortage.smallest_bytes = min_u64(shortage.smallest_bytes, stretch_bytes(stretch));
    }
    client->shortage = shortage;
}

static bool may_place(struct client *client)
{
    uint64_t settles_ns = placement_settles_at(client);

    /* To spread well, see all the candidates first. */
    if (client->now < settles_ns) {
        client->plan_at_ns = settles_ns;
        return false;
    }
    if (client->phase != CLIENT_STARTING)
        return true;
    if (client->search.running && client->search.seen.count > 0)
        return false;
    return placement_room_bytes(client, false) >= client->shortage.bytes;
}

/* Clients that each held a part of what they need would keep one another from starting. */
static void stand_back(struct client *client)
{
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        client->stretches[i].satisfied = false;
        for (unsigned j = 0; j < HOLDERS; j++)
            if (client->stretches[i].holders[j].peer)
                holder_release(client, &client->stretches[i], j);
    }
    client->search.next_round_ns = client->now + io_random_id(client->io) % STAND_BACK_MAX;
}

void plan_run(struct client *client)
{
    client->plan_at_ns = NEVER;
    if (client->phase == CLIENT_STARTING && client->search.fell_short &&
        client->unplaced_stretches < client->stretch_count && client->shortage.leases > 0)
        stand_back(client);
    client->search.fell_short = false;
    for (uint32_t i = 0; i < client->stretch_count; i++)
        tend(client, &client->stretches[i]);
    take_stock(client);
    if (client->shortage.leases > 0 && may_place(client)) {
        for (uint32_t i = 0; i < client->stretch_count; i++)
            place(client, &client->stretches[i]);
        take_stock(client);
    }
    if (client->degraded_stretches > 0 || client->moving_stretches > 0)
        client->plan_at_ns = min_u64(client->plan_at_ns, client->now + REPLAN_INTERVAL);
}
