/* What must hold of every datagram that a core sends, in every scenario. */
#include "proto/link.h"
#include "tests/sim/internal.h"
#include "tests/sim/workload.h"

#include <inttypes.h>
#include <stdlib.h>

/* The tag of each version that a client has sent. A collision forgets the older one. */
struct tag_table {
    struct {
        uint64_t version, tag;
    } at[16381];
};

/* No record is shorter than three bytes. */
static struct record records[RPP_DATAGRAM_MAX / 3 + 1];

static uint64_t sequence_of(const struct packet *packet)
{
    return datagram_sequence(packet->bytes, packet->size);
}

static bool signed_with(struct key_use *use, const struct packet *packet)
{
    if (!aead_is_keyed(&use->aead))
        sim_check(packet->from->sim, aead_init(&use->aead, use->key) == 0);
    return aead_verify(&use->aead, (struct nonce){.low = sequence_of(packet)}, packet->bytes,
                       packet->size - TAG_BYTES);
}

/* The key is found by trying each, so this holds whatever the header claims. */
static void check_nonce(const struct packet *packet)
{
    const struct node *from = packet->from;
    struct key_use *use = stream_find_key(packet, signed_with);
    uint64_t sequence = sequence_of(packet);

    /* Until it finds out, a client that was restored goes on with the snapshot's sessions. */
    if (from->restored_ns && (!use || use->opened_ns <= from->restored_ns))
        return;
    if (!use)
        sim_fail(from->sim, "%s signed a datagram with no key of its connections", from->name);
    if (sequence < use->next_sequence)
        sim_fail(from->sim, "%s went back to sequence %" PRIu64 " under one key", from->name,
                 sequence);
    use->next_sequence = sequence + 1;
}

void audit_forget_versions(struct node *client)
{
    free(client->tags);
    client->tags = NULL;
    client->highest_version = 0;
}

/* A page's nonce is its number and version, so one version must never seal two contents. */
static void check_page_nonce(struct node *from, const struct record *record)
{
    from->highest_version = max_u64(from->highest_version, record->version);
    if (record->type != RECORD_WRITE || !record->count ||
        record->first + record->count != record->units)
        return;
    if (!from->tags)
        from->tags = sim_alloc(sizeof(*from->tags));

    uint64_t tag = sealed_receipt(record->payload, record->count);
    size_t at = record->version % ARRAY_LEN(from->tags->at);

    if (from->tags->at[at].version == record->version && from->tags->at[at].tag != tag)
        sim_fail(from->sim, "%s sealed two pages as version %" PRIu64, from->name, record->version);
    from->tags->at[at].version = record->version;
    from->tags->at[at].tag = tag;
}

static void count_record(const struct packet *packet, const struct record *record)
{
    static const char *const names[SIM_RECORD_TYPES] = {"PAD",  "WRITE", "READ", "DISCARD", "PING",
                                                        "DATA", "ACK",   "NACK", "PONG"};
    struct traffic *traffic = &packet->from->sim->traffic;

    traffic->records[record->type]++;
    traffic->units[record->type] += record->count;
    if (record->count > 0)
        traffic->largest_data_bytes = max_u64(traffic->largest_data_bytes, packet->size);
    sim_say(packet->from, 2,
            "  %s %u.%u attempt %u page %u:%u version %" PRIu64 " units %u+%u of %u bitmap %" PRIx64
            " status %u",
            names[record->type], record->slot, record->serial, record->attempt, record->lease,
            record->page, record->version, record->first, record->count, record->units,
            record->bitmap, record->status);
}

static void decode_records(struct packet *packet)
{
    struct reader reader = {
        .at = packet->bytes + RPP_HEADER_BYTES,
        .left = packet->size - RPP_HEADER_BYTES - TAG_BYTES,
    };
    int result;

    packet->records = records;
    packet->record_count = 0;
    while ((result = record_decode(&reader, &records[packet->record_count])) > 0)
        count_record(packet, &records[packet->record_count++]);
    sim_check(packet->from->sim, result == 0 && packet->record_count > 0);
}

void audit_packet(struct packet *packet)
{
    struct sim *sim = packet->from->sim;

    sim_say(packet->from, 2, "%zu bytes to %s", packet->size, packet->to->name);
    sim_check(sim, packet->size > RPP_HEADER_BYTES + TAG_BYTES);
    sim_check(sim, !memmem(packet->bytes, packet->size, WORKLOAD_MARKER, strlen(WORKLOAD_MARKER)));
    check_nonce(packet);
    decode_records(packet);
    for (unsigned i = 0; packet->from->estate && i < packet->record_count; i++)
        check_page_nonce(packet->from, &packet->records[i]);
    sim->traffic.datagrams++;
    /* The tag depends on every byte. */
    sim_trace(sim, packet->bytes + packet->size - TAG_BYTES, TAG_BYTES);
}
