#include "proto/link.h"

#include <errno.h>

enum {
    SEEN_WORDS = RPP_REPLAY_WINDOW / 64,
};

static void start_datagram(struct batch *batch)
{
    struct link *link = batch->link;

    batch->room =
        (struct writer){.at = batch->bytes + batch->start, .left = batch->segment - TAG_BYTES};
    write_u8(&batch->room, RPP_VERSION);
    write_u32(&batch->room, link->peer_session);
    write_u64(&batch->room, ++link->sent_sequence);
    write_u16(&batch->room, link->datagram_bytes);
}

static void pad_datagram(struct batch *batch)
{
    memset(batch->room.at, RECORD_PAD, batch->room.left);
    batch->room.at += batch->room.left;
    batch->room.left = 0;
}

static void finish_datagram(struct batch *batch)
{
    struct link *link = batch->link;
    uint8_t *datagram = batch->bytes + batch->start;
    size_t size = (size_t)(batch->room.at - datagram);

    aead_sign(&link->send_key, (struct nonce){.low = link->sent_sequence}, datagram, size);
    link->stats.datagrams_sent++;
    batch->start += size + TAG_BYTES;
}

void batch_flush(struct batch *batch)
{
    if (!batch->link)
        return;
    finish_datagram(batch);
    batch->io->transmit(batch->io, &batch->link->path, batch->bytes, batch->start, batch->segment);
    batch->link = NULL;
}

static void start_batch(struct link *link, size_t segment)
{
    struct batch *batch = link->batch;

    batch_flush(batch);
    batch->link = link;
    batch->segment = segment;
    batch->start = 0;
    start_datagram(batch);
}

/* Returns the writer of a datagram that has at least `size` bytes left. */
static struct writer *make_room(struct link *link, size_t size)
{
    struct batch *batch = link->batch;
    bool ours = batch->link == link && batch->segment == link->datagram_bytes;

    if (ours && batch->room.left >= size)
        return &batch->room;

    size_t end = batch->start + 2 * batch->segment;

    if (ours && end <= RPP_BATCH_BYTES && end <= RPP_BATCH_DATAGRAMS * batch->segment) {
        pad_datagram(batch);
        finish_datagram(batch);
        start_datagram(batch);
    } else {
        start_batch(link, link->datagram_bytes);
    }
    return &batch->room;
}

void link_put(struct link *link, const struct record *record)
{
    size_t size = record_header_bytes(record->type) + record_payload_bytes(record);

    record_encode(make_room(link, size), record);
}

/* The length of the run of set bits that starts at bit `first`. */
static unsigned run_length(uint64_t bitmap, unsigned first)
{
    uint64_t holes = ~(bitmap >> first);

    return holes ? (unsigned)__builtin_ctzll(holes) : PAGE_UNITS;
}

void link_put_page(struct link *link, const struct record *header, const uint8_t *sealed,
                   uint64_t wanted)
{
    size_t header_bytes = record_header_bytes(header->type);
    struct record fragment = *header;

    wanted &= unit_range(0, header->units);
    while (wanted) {
        struct writer *room = make_room(link, header_bytes + UNIT_BYTES + TAG_BYTES);
        size_t fits = (room->left - header_bytes) / UNIT_BYTES;

        fragment.first = (uint8_t)__builtin_ctzll(wanted);
        fragment.count = (uint8_t)min_u64(run_length(wanted, fragment.first), fits);
        if (header_bytes + record_payload_bytes(&fragment) > room->left)
            fragment.count--; /* the last unit fits, but not with its tag */
        fragment.payload = sealed + (size_t)fragment.first * UNIT_BYTES;
        record_encode(room, &fragment);
        wanted &= ~unit_range(fragment.first, fragment.count);
    }
}

void link_probe(struct link *link, const struct record *record)
{
    start_batch(link, record->probe_bytes);
    record_encode(&link->batch->room, record);
    pad_datagram(link->batch);
    batch_flush(link->batch);
}

int link_open(struct link *link, struct batch *batch, const struct session_keys *keys,
              uint32_t session, uint32_t peer_session)
{
    link_close(link);
    if (aead_init(&link->send_key, keys->send) || aead_init(&link->receive_key, keys->receive)) {
        link_close(link);
        return -ENOMEM;
    }
    link->batch = batch;
    link->session = session;
    link->peer_session = peer_session;
    link->datagram_bytes = RPP_DATAGRAM_BASE;
    return 0;
}

void link_close(struct link *link)
{
    if (link->batch && link->batch->link == link)
        batch_flush(link->batch);
    aead_destroy(&link->send_key);
    aead_destroy(&link->receive_key);
    *link = (struct link){.stats = link->stats};
}

uint32_t datagram_session(const uint8_t *bytes, size_t size)
{
    struct reader reader = {.at = bytes, .left = size};

    if (size < RPP_HEADER_BYTES + TAG_BYTES || read_u8(&reader) != RPP_VERSION)
        return 0;
    return read_u32(&reader);
}

uint64_t datagram_sequence(const uint8_t *bytes, size_t size)
{
    struct reader reader = {.at = bytes, .left = size};

    read_u8(&reader);  /* version */
    read_u32(&reader); /* session */
    return read_u64(&reader);
}

/* `seen` is a ring of words, as in RFC 6479. The word being refilled is out of the window. */
static bool is_replay(const struct link *link, uint64_t sequence)
{
    if (sequence > link->received_sequence)
        return false;
    if (link->received_sequence / 64 - sequence / 64 >= SEEN_WORDS)
        return true;
    return link->seen[sequence / 64 % SEEN_WORDS] >> (sequence % 64) & 1;
}

static void mark_seen(struct link *link, uint64_t sequence)
{
    uint64_t newest = link->received_sequence / 64;
    uint64_t fresh = min_u64(excess(sequence / 64, newest), SEEN_WORDS);

    for (uint64_t i = 1; i <= fresh; i++)
        link->seen[(newest + i) % SEEN_WORDS] = 0;
    link->seen[sequence / 64 % SEEN_WORDS] |= UINT64_C(1) << (sequence % 64);
    link->received_sequence = max_u64(link->received_sequence, sequence);
}

bool link_accept(struct link *link, const struct path *path, const uint8_t *bytes, size_t size,
                 struct reader *records)
{
    if (!link->batch || size < RPP_HEADER_BYTES + TAG_BYTES)
        return false;
    *records = (struct reader){.at = bytes, .left = size - TAG_BYTES};

    uint8_t version = read_u8(records);
    uint32_t session = read_u32(records);
    uint64_t sequence = read_u64(records);
    uint16_t limit = read_u16(records);

    if (version != RPP_VERSION || session != link->session || is_replay(link, sequence) ||
        !aead_verify(&link->receive_key, (struct nonce){.low = sequence}, bytes,
                     size - TAG_BYTES)) {
        link->stats.rejected++;
        return false;
    }
    if (link->follows_peer && sequence >= link->received_sequence) {
        link->path = *path;
        link->datagram_bytes =
            (uint16_t)max_u64(RPP_DATAGRAM_BASE, min_u64(limit, RPP_DATAGRAM_MAX));
    }
    mark_seen(link, sequence);
    link->stats.datagrams_received++;
    return true;
}
