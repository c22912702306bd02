/*
 * What a stretch should have, and how far it is from that. Nothing here changes a stretch.
 *
 * A stretch's keepers are where its pages belong from now on: the fullest of its lenders that are
 * live and not under notice, in different domains, and the disk if it is needed and works.
 */
#include "rpclient/state.h"

static const struct {
    unsigned lenders, copies;
    bool disk;
} modes[] = {
    [MODE_REMOTE] = {1, 1, false},
    [MODE_REMOTE_MIRROR] = {2, 2, false},
    [MODE_LOCAL_MIRROR] = {1, 2, true},
    [MODE_LOCAL] = {0, 1, true},
};

const char *const client_mode_names[] = {
    [MODE_REMOTE] = "remote",
    [MODE_REMOTE_MIRROR] = "remote-mirror",
    [MODE_LOCAL_MIRROR] = "local-mirror",
    [MODE_LOCAL] = "local",
    NULL,
};

unsigned mode_copies(const struct client *client)
{
    return modes[client->config.mode].copies;
}

bool mode_keeps_disk(const struct client *client)
{
    return modes[client->config.mode].disk;
}

static unsigned wanted_lenders(const struct client *client, const struct stretch *stretch)
{
    bool grounded =
        client->now < stretch->grounded_until_ns && stretch->on_disk && disk_works(client);

    return modes[client->config.mode].lenders - grounded;
}

static uint32_t missing_pages(const struct client *client, const struct stretch *stretch,
                              unsigned index)
{
    return page_map_count(&client->map, stretch->index, ALL_HOLDERS, holder_bit(index));
}

/* Up to `count` of these lenders, the fullest first, in different domains. */
static holder_set fullest(const struct client *client, const struct stretch *stretch,
                          holder_set candidates, unsigned count)
{
    holder_set chosen = 0;

    while (candidates && holder_count(chosen) < count) {
        unsigned best = holder_first(candidates);

        for_each_holder (i, candidates & holder_others(best))
            if (missing_pages(client, stretch, i) < missing_pages(client, stretch, best))
                best = i;
        chosen |= holder_bit(best);
        candidates &= (holder_set)~stretch_in_domain(stretch, stretch->holders[best].peer->domain);
    }
    return chosen;
}

struct keepers keepers_of(const struct client *client, const struct stretch *stretch)
{
    unsigned wanted = wanted_lenders(client, stretch);
    holder_set staying = stretch_live(stretch) & (holder_set)~stretch_leaving(stretch);
    struct keepers keepers = {.set = fullest(client, stretch, staying, wanted)};
    unsigned lenders = holder_count(keepers.set);

    keepers.has_lenders = lenders == wanted;
    keepers.leases_lacking =
        (unsigned)excess(wanted, lenders + holder_count(stretch_holders(stretch, HOLDER_ASKED)));
    if (stretch->on_disk && disk_works(client) && lenders < mode_copies(client))
        keepers.set |= holder_bit(DISK);
    return keepers;
}

holder_set stretch_partial(const struct client *client, const struct stretch *stretch)
{
    holder_set partial = 0;

    for_each_holder (i, stretch_held(stretch))
        if (missing_pages(client, stretch, i) > 0)
            partial |= holder_bit(i);
    return partial;
}

static unsigned whole_copies(const struct client *client, const struct stretch *stretch)
{
    holder_set whole = stretch_writable(client, stretch) &
                       (holder_set) ~(stretch_partial(client, stretch) | stretch->unverified);

    return holder_count(fullest(client, stretch, whole & holder_others(DISK), HOLDERS)) +
           holder_count(whole & holder_bit(DISK));
}

static bool is_stuck(const struct stretch *stretch)
{
    for_each_holder (i, stretch_leaving(stretch))
        if (stretch->holders[i].notice == NOTICE_STUCK)
            return true;
    return false;
}

static void count_shortage(const struct client *client, const struct stretch *stretch,
                           struct keepers keepers, struct shortage *shortage)
{
    if (keepers.leases_lacking == 0)
        return;
    shortage->leases += keepers.leases_lacking;
    shortage->bytes += keepers.leases_lacking * stretch_bytes(stretch);
    shortage->smallest_bytes = min_u64(shortage->smallest_bytes, stretch_bytes(stretch));
    if (stretch->pages < client->stretches[0].pages)
        shortage->short_leases = keepers.leases_lacking;
    if (!keepers.set && !stretch_holders(stretch, HOLDER_ASKED))
        shortage->first_bytes += stretch_bytes(stretch);
}

/* The pages that have yet to be copied, for the stretch to be as it should. */
static uint64_t pages_to_copy(const struct client *client, const struct stretch *stretch,
                              holder_set keepers)
{
    uint64_t pages = excess(mode_copies(client), holder_count(keepers)) *
                     page_map_count(&client->map, stretch->index, ALL_HOLDERS, 0);

    for_each_holder (i, keepers)
        pages += missing_pages(client, stretch, i);
    return pages;
}

void take_stock(struct client *client)
{
    struct stock stock = {.shortage.smallest_bytes = UINT64_MAX};

    for (uint32_t i = 0; i < client->stretch_count; i++) {
        const struct stretch *stretch = &client->stretches[i];
        struct keepers keepers = keepers_of(client, stretch);
        unsigned copies = whole_copies(client, stretch);

        stock.with_copies[min_u64(copies, ARRAY_LEN(stock.with_copies) - 1)]++;
        stock.unplaced += !stretch_held(stretch);
        stock.undecided +=
            stretch_holders(stretch, HOLDER_ASKED) || (keepers.leases_lacking && !stretch->no_room);
        stock.unwritable += !stretch_targets(client, stretch);
        stock.without_room += stretch->no_room;
        stock.degraded += copies < mode_copies(client) || is_stuck(stretch);
        stock.moving += stretch_held(stretch) != keepers.set;
        stock.littered += stretch->littered != 0;
        stock.on_disk += stretch->on_disk;
        stock.pages_to_copy += pages_to_copy(client, stretch, keepers.set);
        count_shortage(client, stretch, keepers, &stock.shortage);
    }
    if (stock.pages_to_copy > 0)
        stock.peak_pages_to_copy = max_u64(client->stock.peak_pages_to_copy, stock.pages_to_copy);
    client->stock = stock;
}
