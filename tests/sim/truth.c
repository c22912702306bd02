#include "tests/sim/truth.h"

#include "proto/seal.h"
#include "rpclient/core/placement/placement.h"
#include "rpsrvd/core/lending/lending.h"
#include "tests/sim/caching.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/workload.h"

#include <inttypes.h>

/* A damaged copy starts with this, so that it is still known for one after a forward. */
static const char damage[] = "damaged!";

/* What has become of the copies of one page that its client counts on. */
struct survey {
    unsigned intact;
    unsigned domains;
    bool buffered; /* the disk's copy is not on the drive */
};

static const struct lease_slot *slot_in(struct client *client, uint32_t page, unsigned index)
{
    return &client_placement(client)
                ->plans[page / client_paging(client)->map.stretch_pages]
                .leases[index];
}

/* The lease's id, or 0 if paging counts on none. */
static uint32_t lease_id_of(struct client *client, uint32_t page, unsigned index)
{
    return paging_stretch_of(client_paging(client), page)->holders[index].lease;
}

/* Returns NULL if the lender has died. Fails if it lives and lacks the page. */
static struct stored *find_copy(const struct node *node, uint32_t page, unsigned index)
{
    const struct page_map *map = &client_paging(node->client)->map;
    const struct lease_slot *holder = slot_in(node->client, page, index);
    uint64_t version = map->entries[page].version;

    sim_check(node->sim, holder->state == LEASE_HELD);

    const struct lender *lender = inspect_incarnation(node->sim, holder->peer->incarnation);

    if (!lender)
        return NULL;

    const struct lease *lease =
        lease_find(lender_lending(lender), lease_id_of(node->client, page, index));
    struct stored *stored = lease ? store_find(&lender_serving(lender)->store,
                                               &lease->region.keyspace, page % map->stretch_pages)
                                  : NULL;

    if (!stored || stored->units == 0 || stored->version != version)
        sim_fail(node->sim,
                 "%s counts on %s for version %" PRIu64 " of page %u, but it has %" PRIu64,
                 node->name, lender_context(lender)->config.name, version, page,
                 stored ? stored->version : 0);
    return stored;
}

/* A page's slot on the drive is a byte that gives its units, and then the sealed page. */
static uint64_t slot_of(const struct sim_drive *drive, uint32_t page)
{
    return disk_size_bytes(page, drive->drive.block_bytes);
}

static bool was_written_to_drive(const struct node *node, uint32_t page)
{
    struct drive_verdict *verdict = &node->workload->pages[page].on_drive;
    uint64_t version = client_paging(node->client)->map.entries[page].version;
    uint64_t offset_bytes = slot_of(node->drive, page);
    unsigned writes = drive_writes_at(node->drive, offset_bytes);
    const uint8_t *slot = node->drive->bytes + offset_bytes;
    uint8_t data[PAGE_BYTES];

    if (verdict->version != version || verdict->writes != writes) {
        bool opens = slot[0] > 0 && slot[0] <= PAGE_UNITS &&
                     !page_open(keyring_key(&client_paging(node->client)->keyring, version), page,
                                version, slot + 1, slot[0], data);

        *verdict = (struct drive_verdict){version, writes, opens};
    }
    return verdict->opens;
}

static void survey_disk(const struct node *node, uint32_t page, struct survey *survey)
{
    const struct sim_drive *drive = node->drive;

    sim_check(node->sim, drive);

    uint64_t slot = slot_of(drive, page);

    survey->domains++;
    survey->buffered = !was_written_to_drive(node, page);
    survey->intact +=
        survey->buffered || drive_is_sound(drive, slot, 1 + sealed_bytes(drive->bytes[slot]));
}

static bool shares_domain(struct client *client, uint32_t page, unsigned index, holder_set others)
{
    const char *domain = slot_in(client, page, index)->peer->domain;

    for_each_holder (other, others)
        if (strcmp(slot_in(client, page, other)->peer->domain, domain) == 0)
            return true;
    return false;
}

static holder_set lenders_of(struct client *client, uint32_t page)
{
    return client_paging(client)->map.entries[page].copies & holder_others(DISK);
}

static struct survey survey_page(const struct node *node, uint32_t page)
{
    struct survey survey = {0};
    holder_set seen = 0;

    for_each_holder (i, lenders_of(node->client, page)) {
        const struct stored *stored = find_copy(node, page, i);

        survey.intact += stored && memcmp(stored->sealed, damage, sizeof(damage)) != 0;
        survey.domains += !shares_domain(node->client, page, i, seen);
        seen |= holder_bit(i);
    }
    if (client_paging(node->client)->map.entries[page].copies != seen)
        survey_disk(node, page, &survey);
    return survey;
}

/* A holder may have the next version of such a page already, or only the cache may have it. */
static bool is_changing(const struct model_page *page)
{
    const struct workload *workload = page->workload;

    return page->torn || (page->busy && page->io.op != PAGE_READ) ||
           caching_is_dirty(workload->node, (uint32_t)(page - workload->pages));
}

static unsigned promised_domains(struct client *client)
{
    enum client_mode mode = client_paging(client)->context->config.mode;

    /* Health is worked out in the runs that follow a change. */
    if (!placement_is_current(client_placement(client)) || client_health(client) != HEALTH_HEALTHY)
        return 0;
    return mode == MODE_REMOTE_MIRROR || mode == MODE_LOCAL_MIRROR ? 2 : 1;
}

/* Returns whether the page must be in the disk manager's buffer. */
static bool check_page(const struct node *node, uint32_t number, unsigned domains)
{
    struct model_page *page = &node->workload->pages[number];

    if (is_changing(page) || page->acknowledged.content == CONTENT_ZERO) {
        page->excused = page->torn;
        return false;
    }

    struct survey survey = survey_page(node, number);

    if (survey.domains == 0 && !page->excused)
        sim_fail(node->sim, "%s gave up page %u, though a copy was intact", node->name, number);
    if (survey.domains < domains)
        sim_fail(node->sim, "%s is healthy, but page %u is in %u domains", node->name, number,
                 survey.domains);
    page->excused = survey.intact == 0;
    return survey.buffered;
}

static void check_client(const struct node *node)
{
    unsigned domains = promised_domains(node->client);
    uint64_t buffered = 0;

    for (uint32_t page = 0; page < node->workload->page_count; page++)
        buffered += check_page(node, page, domains);
    if (buffered > 0 && buffered > disk_status(node->client_config.disk).buffered_pages)
        sim_fail(node->sim, "%s counts on its disk for pages that are neither there nor buffered",
                 node->name);
}

void truth_watch(struct node *client)
{
    client->workload->watched = true;
}

static bool is_watched(const struct node *node)
{
    return node->client && node->workload && node->workload->watched &&
           client_phase(node->client) == CLIENT_READY;
}

void truth_check(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (is_watched(sim->nodes[i]))
            check_client(sim->nodes[i]);
}

static uint64_t mix(uint64_t digest, uint64_t value)
{
    return (digest ^ value) * UINT64_C(0x9e3779b97f4a7c15) + (digest >> 32);
}

static uint64_t digest_client(const struct node *node)
{
    const struct page_map *map = &client_paging(node->client)->map;
    uint64_t digest = mix(node->workload->completed << 2, promised_domains(node->client));

    for (uint32_t page = 0; page < map->pages; page++)
        digest +=
            ((uint64_t)map->entries[page].version << 8 | map->entries[page].copies) * (page + 1);
    digest = mix(digest, caching_dirty_pages(node));
    if (node->drive)
        digest = mix(mix(digest, node->drive->applied),
                     disk_status(node->client_config.disk).buffered_pages);
    return digest;
}

static uint64_t digest_lender(const struct lender *lender)
{
    return mix(mix(lender_context(lender)->incarnation,
                   lender_serving(lender)->stats.writes + lender_serving(lender)->stats.discards),
               lender_serving(lender)->store.bytes << 16 ^ lender_serving(lender)->region_count);
}

/* Most events are pings and timers, which change nothing that the checks look at. */
void truth_check_changes(struct sim *sim)
{
    uint64_t digest = 0;

    for (unsigned i = 0; i < sim->node_count; i++) {
        if (is_watched(sim->nodes[i]))
            digest = mix(digest, digest_client(sim->nodes[i]));
        if (sim->nodes[i]->lender)
            digest = mix(digest, digest_lender(sim->nodes[i]->lender));
    }
    if (digest != sim->checked_digest)
        truth_check(sim);
    sim->checked_digest = digest;
}

static void check_swept(const struct node *node, uint32_t page, unsigned index)
{
    const struct lease_slot *holder = slot_in(node->client, page, index);
    const struct lender *lender = inspect_incarnation(node->sim, holder->peer->incarnation);
    const struct lease *lease =
        lender ? lease_find(lender_lending(lender), lease_id_of(node->client, page, index)) : NULL;

    sim_check(node->sim, lease);

    const struct stored *stored =
        store_find(&lender_serving(lender)->store, &lease->region.keyspace,
                   page % client_paging(node->client)->map.stretch_pages);

    if (stored && stored->units > 0)
        sim_fail(node->sim, "%s keeps version %" PRIu64 " of page %u, which %s has discarded",
                 lender_context(lender)->config.name, stored->version, page, node->name);
}

void truth_check_swept(const struct node *client)
{
    const struct page_map *map = &client_paging(client->client)->map;

    for (uint32_t page = 0; page < map->pages; page++)
        for (unsigned i = 0; i < HOLDERS && map->entries[page].version == 0; i++)
            if (lease_id_of(client->client, page, i))
                check_swept(client, page, i);
}

bool truth_damage(const struct node *client, uint32_t page, const struct node *lender)
{
    if (!lender->lender || !is_watched(client) || is_changing(&client->workload->pages[page]))
        return false;
    for_each_holder (i, lenders_of(client->client, page)) {
        if (slot_in(client->client, page, i)->peer->incarnation !=
            lender_context(lender->lender)->incarnation)
            continue;
        memcpy(find_copy(client, page, i)->sealed, damage, sizeof(damage));
        sim_say(lender, 1, "* damages page %u of %s", page, client->name);
        return true;
    }
    return false;
}

bool truth_is_spoilt(const struct node *client, uint32_t page)
{
    struct page_entry entry = client_paging(client->client)->map.entries[page];

    if (client->workload->pages[page].torn)
        return true;
    return entry.version != 0 &&
           truth_copies(client, page) < max_u64(holder_count(entry.copies), 1);
}

unsigned truth_copies(const struct node *client, uint32_t page)
{
    return survey_page(client, page).intact;
}
