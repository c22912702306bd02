/*
 * Takes each stretch a step towards what it should have (keepers.c). It leases more when there are
 * too few keepers, fills them, and lets any other holder go once every keeper has all its pages.
 * That one rule covers a revocation, a lender that dies or comes back, and a return from the disk.
 * A copy is never given up just because its lender is silent.
 */
#include "rpclient/state.h"

#define STAND_BACK_MAX SECOND
/* How long the datagrams of a lender that has died may go on arriving. */
#define LAST_WORDS (100 * MILLISECOND)
/* Paging changes what holders have without any event, so an untidy stretch is looked at again. */
#define REPLAN_INTERVAL (250 * MILLISECOND)

enum {
    /* The first may have begun too early, and gives stale adverts a chance to be corrected. */
    ROUNDS_BEFORE_NO_ROOM = 2,
};

/* Whether each of `holders` has every page that `other` has. */
static bool each_covers(const struct client *client, const struct stretch *stretch,
                        holder_set holders, unsigned other)
{
    for_each_holder (i, holders)
        if (page_map_count(&client->map, stretch->index, holder_bit(other), holder_bit(i)) > 0)
            return false;
    return true;
}

/* Whether `holders`, between them, have every page that `other` has. */
static bool together_cover(const struct client *client, const struct stretch *stretch,
                           holder_set holders, unsigned other)
{
    holders &= holder_others(other);
    return holders && page_map_count(&client->map, stretch->index, holder_bit(other), holders) == 0;
}

static void release_surplus(struct client *client, struct stretch *stretch, struct keepers keepers)
{
    holder_set others = stretch_held(stretch);

    if (keepers.set & stretch->unverified)
        return;
    if (!keepers.set || (!keepers.has_lenders && holder_count(keepers.set) < mode_copies(client)))
        return;
    if (keepers.has_lenders)
        others |= stretch_holders(stretch, HOLDER_ASKED);
    if (mode_keeps_disk(client))
        others &= holder_others(DISK);
    for_each_holder (i, others & ~keepers.set)
        if (each_covers(client, stretch, keepers.set, i))
            holder_release(client, stretch, i);
}

/* Lenders give notice on mirrors first, so they must know when one has become the first copy. */
static void promote_mirror(struct stretch *stretch, holder_set keepers)
{
    holder_set lenders = keepers & holder_others(DISK);

    for_each_holder (i, lenders | stretch_holders(stretch, HOLDER_ASKED))
        if (!stretch->holders[i].mirror)
            return;
    if (lenders)
        holder_promote(stretch, holder_first(lenders));
}

static void tend(struct client *client, struct stretch *stretch)
{
    struct keepers keepers = keepers_of(client, stretch);

    if (keepers.has_lenders) {
        stretch->satisfied = true;
        stretch->no_room = false;
    } else if (stretch->satisfied) {
        stretch_want_room(client, stretch);
    }
    for_each_holder (i, stretch_leaving(stretch)) {
        stretch->moving_ns = client->now;
        if (keepers.set)
            holder_stuck(client, stretch, i, NULL);
    }
    release_surplus(client, stretch, keepers);
    promote_mirror(stretch, keepers.set);
    fill_plan(client, stretch, keepers.set);
    stretch->partial = stretch_partial(client, stretch);
}

/* A lender that has just died still counts as live. These have been heard since the last notice. */
static holder_set proven_holders(const struct client *client, const struct stretch *stretch)
{
    holder_set proven = stretch_writable(client, stretch) & (holder_set)~stretch->unverified;

    for_each_holder (i, stretch_live(stretch))
        if (stretch->holders[i].peer->requester.heard_ns < stretch->noticed_ns + LAST_WORDS)
            proven &= holder_others(i);
    return proven;
}

static bool make_vacancy(struct client *client, struct stretch *stretch, holder_set keepers)
{
    for_each_holder (i, stretch_holders(stretch, HOLDER_HELD) & ~keepers)
        if (!stretch_holders(stretch, HOLDER_VACANT) &&
            together_cover(client, stretch, proven_holders(client, stretch), i))
            holder_release(client, stretch, i);
    return stretch_holders(stretch, HOLDER_VACANT) != 0;
}

/* No lender will take the stretch: use the disk, or else make do with fewer copies. */
static void do_without(struct client *client, struct stretch *stretch, holder_set keepers)
{
    if (!stretch->no_room)
        client_changed(client);
    stretch->no_room = true;
    if (!stretch->on_disk && disk_works(client)) {
        stretch_use_disk(client, stretch);
        return;
    }
    if (holder_count(keepers) >= mode_copies(client))
        return;
    for_each_holder (i, stretch_leaving(stretch)) {
        if (together_cover(client, stretch, proven_holders(client, stretch), i)) {
            client_blame(client, "lender %s has taken its memory back, and no other has room",
                         stretch->holders[i].peer->name);
            holder_release(client, stretch, i);
        } else if (!keepers &&
                   !together_cover(client, stretch, stretch_writable(client, stretch), i)) {
            holder_stuck(client, stretch, i, "it has the only copy, and no other lender has room");
        }
    }
}

/* At the start, a mirror must leave room for the first copies that have yet to be asked for. */
static bool can_afford_mirror(const struct client *client, const struct stretch *stretch)
{
    uint64_t first_bytes = client->stock.shortage.first_bytes;

    return client->phase != CLIENT_STARTING || first_bytes == 0 ||
           placement_room_bytes(client, false) >= first_bytes + stretch_bytes(stretch);
}

static void place(struct client *client, struct stretch *stretch, bool mirrors)
{
    struct shortage *shortage = &client->stock.shortage;
    struct keepers keepers = keepers_of(client, stretch);

    for (; keepers.leases_lacking > 0; keepers.leases_lacking--) {
        bool asked = stretch_holders(stretch, HOLDER_ASKED);
        bool mirror = asked || (keepers.set & holder_others(DISK));

        if (mirror && (!mirrors || !can_afford_mirror(client, stretch)))
            return;

        struct peer *peer = placement_choose(client, stretch);

        if (!peer || !make_vacancy(client, stretch, keepers.set)) {
            if (!asked && client->search.rounds - stretch->satisfied_round >= ROUNDS_BEFORE_NO_ROOM)
                do_without(client, stretch, keepers.set);
            return;
        }
        holder_ask(client, stretch, peer, mirror);
        shortage->bytes = excess(shortage->bytes, stretch_bytes(stretch));
        if (!asked && !keepers.set)
            shortage->first_bytes = excess(shortage->first_bytes, stretch_bytes(stretch));
    }
}

/*
 * In a running client, a stretch with no copy in reach comes before any mirror. At the start, both
 * copies are placed together, or the last mirrors would find room only beside their first copies.
 */
static void place_all(struct client *client)
{
    if (client->phase != CLIENT_STARTING)
        for (uint32_t i = 0; i < client->stretch_count; i++)
            place(client, &client->stretches[i], false);
    for (uint32_t i = 0; i < client->stretch_count; i++)
        place(client, &client->stretches[i], true);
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
    return disk_works(client) ||
           placement_room_bytes(client, false) >= client->stock.shortage.first_bytes;
}

/* Clients that each held a part of what they need would keep one another from starting. */
static void stand_back(struct client *client)
{
    for (uint32_t i = 0; i < client->stretch_count; i++) {
        struct stretch *stretch = &client->stretches[i];

        stretch->satisfied = stretch->no_room = false;
        for_each_holder (j, stretch_holders(stretch, HOLDER_HELD) |
                                stretch_holders(stretch, HOLDER_ASKED))
            holder_release(client, stretch, j);
    }
    client->search.next_round_ns = client->now + io_random_id(client->io) % STAND_BACK_MAX;
}

void plan_run(struct client *client)
{
    const struct stock *stock = &client->stock;

    client->plan_at_ns = NEVER;
    if (client->phase == CLIENT_STARTING && client->search.fell_short && !disk_works(client) &&
        stock->unplaced < client->stretch_count)
        stand_back(client);
    client->search.fell_short = false;
    for (uint32_t i = 0; i < client->stretch_count; i++)
        tend(client, &client->stretches[i]);
    take_stock(client);
    if (stock->shortage.leases > 0 && may_place(client)) {
        place_all(client);
        take_stock(client);
    }
    if (stock->degraded > 0 || stock->moving > 0 || stock->littered > 0 ||
        (stock->on_disk > 0 && !mode_keeps_disk(client)))
        client->plan_at_ns = min_u64(client->plan_at_ns, client->now + REPLAN_INTERVAL);
}
