#include "tests/sim/inspect.h"

#include "rpclient/core/placement/placement.h"
#include "rpclient/core/placement/saved.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/room.h"

uint64_t inspect_stored_bytes(const struct node *lender)
{
    return lender_serving(lender->lender)->store.bytes;
}

uint64_t inspect_resident_bytes(const struct node *lender)
{
    return store_resident_bytes(&lender_serving(lender->lender)->store);
}

uint64_t inspect_stored_pages(const struct node *lender)
{
    return lender_serving(lender->lender)->store.pages;
}

uint64_t inspect_advertised_bytes(const struct node *lender)
{
    return advert_bytes(lender_lending(lender->lender));
}

uint64_t inspect_reads(const struct node *lender)
{
    return lender_serving(lender->lender)->stats.reads;
}

uint64_t inspect_leased_bytes(const struct node *lender)
{
    return lender_lending(lender->lender)->leased_bytes;
}

struct lender *inspect_incarnation(const struct sim *sim, uint64_t incarnation)
{
    for (unsigned i = 0; i < sim->node_count; i++) {
        struct lender *lender = sim->nodes[i]->lender;

        if (lender && lender_context(lender)->incarnation == incarnation)
            return lender;
    }
    return NULL;
}

unsigned inspect_lenders_wanted(const struct node *client)
{
    static const unsigned wanted[] = {
        [MODE_REMOTE] = 1, [MODE_REMOTE_MIRROR] = 2, [MODE_LOCAL_MIRROR] = 1, [MODE_LOCAL] = 0};

    return wanted[client->client_config.mode];
}

uint64_t inspect_disk_pages(const struct node *client)
{
    uint64_t pages = 0;

    for (uint32_t i = 0; i < client_paging(client->client)->stretch_count; i++)
        pages += page_map_count(&client_paging(client->client)->map, i, holder_bit(DISK), 0);
    return pages;
}

uint64_t inspect_key_print(const struct node *client)
{
    struct keyring *keyring = &client_paging(client->client)->keyring;
    uint8_t tag[TAG_BYTES];

    aead_sign(keyring_key(keyring, keyring->last_version), (struct nonce){0}, tag, 0);
    return sealed_receipt(tag, 0);
}

unsigned inspect_stretches_with(const struct node *client, unsigned leases)
{
    unsigned count = 0;

    for (uint32_t i = 0; i < client_paging(client->client)->stretch_count; i++)
        count +=
            holder_count(stretch_lenders(&client_paging(client->client)->stretches[i])) == leases;
    return count;
}

bool inspect_is_home(const struct node *client)
{
    enum client_mode mode = client->client_config.mode;

    return client_health(client->client) == HEALTH_HEALTHY &&
           inspect_stretches_with(client, inspect_lenders_wanted(client)) ==
               client_paging(client->client)->stretch_count &&
           (mode == MODE_LOCAL || mode == MODE_LOCAL_MIRROR || inspect_disk_pages(client) == 0);
}

static void check_lender(const struct node *node)
{
    list_for_each (at, &lender_lending(node->lender)->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        list_for_each (entry, &borrower->leases) {
            const struct lease *lease = container_of(entry, struct lease, link);

            sim_check(node->sim, lease->owner == borrower &&
                                     lease->region.keyspace.pages <= lease->region.pages);
        }
    }
    room_check_sums(node);
}

/* A lender that lives keeps every lease that a live client counts on. */
static void check_holder(const struct node *node, const struct plan *plan, unsigned index)
{
    const struct stretch *stretch = plan->stretch;
    const struct lease_slot *holder = &plan->leases[index];
    const struct sim *sim = node->sim;
    const struct lender *lender = inspect_incarnation(sim, holder->peer->incarnation);
    const struct lease *lease;

    if (!lender)
        return;
    lease = lease_find(lender_lending(lender), stretch->holders[index].lease);
    if (!lease && node->may_lose_leases)
        return;
    if (!lease)
        sim_fail(sim, "%s counts on %s for stretch %u, but the lease is gone", node->name,
                 lender_context(lender)->config.name, stretch->index);
    sim_check(sim, lease->owner->incarnation == client_placement(node->client)->run.incarnation);
    sim_check(sim,
              lease->region.stretch == stretch->index && lease->region.pages == stretch->pages);
    sim_check(sim, strcmp(lender_context(lender)->config.domain, node->client_config.domain) != 0);
}

static void check_client(const struct node *node)
{
    struct client *client = node->client;

    for (uint32_t i = 0; i < client_paging(client)->stretch_count; i++) {
        const struct plan *plan = &client_placement(client)->plans[i];

        sim_check(node->sim, !(stretch_lenders(plan->stretch) & ~plan_leases(plan, LEASE_HELD)));
        for_each_holder (j, stretch_lenders(plan->stretch))
            check_holder(node, plan, j);
    }
    list_for_each (at, &client_placement(client)->peers) {
        const struct requester *requester = &container_of(at, struct peer, link)->session.requester;
        unsigned in_flight = requester->reads.in_flight + requester->writes.in_flight;

        sim_check_equal(node->sim, in_flight + requester->free_count, RPP_SLOTS);
    }
}

void inspect_invariants(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++) {
        if (sim->nodes[i]->lender)
            check_lender(sim->nodes[i]);
        if (sim->nodes[i]->client)
            check_client(sim->nodes[i]);
    }
}

void inspect_starve(struct node *lender)
{
    struct arena *arena = &lender_serving(lender->lender)->store.arena;

    sim_say(lender, 1, "* gets no more memory for its store");
    lender->withheld_chunks += arena->chunk_count - arena->touched;
    arena->chunk_count = arena->touched;
    while (arena_push(arena, &lender->hoard))
        continue;
}

void inspect_nourish(struct node *lender)
{
    struct arena *arena = &lender_serving(lender->lender)->store.arena;

    arena->chunk_count += lender->withheld_chunks;
    lender->withheld_chunks = 0;
    while (lender->hoard.top)
        arena_pop(arena, &lender->hoard);
}

void inspect_readdress(struct node *lender)
{
    lender_context(lender->lender)->config.listen = lender->addr;
    lender_set_addrs(lender->lender, &(struct addr_list){{lender->addr}, 1});
}

static uint32_t short_of(struct sim *sim, uint32_t limit)
{
    return limit - rng_below(&sim->rng, 20);
}

static void age_session(struct sim *sim, struct peer *peer)
{
    const struct lender *lender = inspect_incarnation(sim, peer->incarnation);
    struct remote *remote =
        lender_serving(lender)->sessions[peer->session.requester.link.peer_session % SESSIONS_MAX];
    struct responder *responder =
        &container_of(remote, struct page_session, remote)->share.responder;

    peer->session.requester.link.sent_sequence = short_of(sim, UINT32_MAX);
    peer->session.saved_sequence = peer->session.requester.link.sent_sequence;
    saved_update_peer(peer);
    responder->link.sent_sequence = short_of(sim, UINT32_MAX);
    for (unsigned i = 0; i < RPP_SLOTS; i++)
        peer->session.requester.serials[i] = responder->exchanges[i].serial =
            short_of(sim, i % 2 ? UINT32_MAX : INT32_MAX);
}

static void age_client(struct sim *sim, struct client *client)
{
    client_paging(client)->keyring.last_version =
        ((uint64_t)KEYRING_KEYS << KEYRING_EPOCH_BITS) - rng_below(&sim->rng, 1 << 22);
    for (uint32_t i = 0; i < client_paging(client)->stretch_count; i++)
        client_paging(client)->stretches[i].fill.serial = short_of(sim, UINT32_MAX);
    list_for_each (at, &client_placement(client)->peers) {
        struct peer *peer = container_of(at, struct peer, link);

        if (peer_is_live(peer))
            age_session(sim, peer);
    }
}

void inspect_age_counters(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++) {
        if (sim->nodes[i]->lender)
            lender_serving(sim->nodes[i]->lender)->last_region_id = short_of(sim, UINT32_MAX);
        if (sim->nodes[i]->client)
            age_client(sim, sim->nodes[i]->client);
    }
}

/* Where a page of the device is kept. */
struct place {
    struct store *store;
    struct region *region;
    const struct stored *stored;
};

static struct place place_of(const struct node *node, uint32_t page)
{
    uint32_t stretch_pages = (uint32_t)(node->client_config.stretch_bytes / PAGE_BYTES);
    const struct plan *plan = &client_placement(node->client)->plans[page / stretch_pages];

    for_each_holder (i, stretch_lenders(plan->stretch)) {
        struct lender *lender = inspect_incarnation(node->sim, plan->leases[i].peer->incarnation);
        struct place place;

        if (!lender)
            continue;
        place.store = &lender_serving(lender)->store;
        place.region = &lease_find(lender_lending(lender), plan->stretch->holders[i].lease)->region;
        place.stored = store_find(place.store, &place.region->keyspace, page % stretch_pages);
        if (place.stored && place.stored->units > 0)
            return place;
    }
    sim_fail(node->sim, "no lender holds page %u of %s", page, node->name);
}

void inspect_get_page(const struct node *client, uint32_t page, struct sealed_page *sealed)
{
    const struct stored *stored = place_of(client, page).stored;

    sealed->units = stored->units;
    memcpy(sealed->bytes, stored->sealed, sealed_bytes(stored->units));
}

void inspect_set_page(const struct node *client, uint32_t page, const struct sealed_page *sealed)
{
    struct place place = place_of(client, page);
    struct usage *usage = place.region->usage;

    /* The page may change its length, which the lender's sums must follow. */
    region_count_in(place.region, NULL);
    sim_check(client->sim, store_put(place.store, &place.region->keyspace, place.stored->page,
                                     place.stored->version, sealed->bytes, sealed->units));
    region_count_in(place.region, usage);
}
