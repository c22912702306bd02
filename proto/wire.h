/* The remote paging protocol (RPP): its sizes, limits and records. See docs/protocol.md. */
#pragma once

#include "base/cursor.h"

enum {
    TRADER_PORT = 7440,
    LENDER_PORT = 7441,

    /* A sealed page is 1 to 64 units and a tag. The tag travels with the last unit. */
    UNIT_BYTES = 64,
    PAGE_UNITS = PAGE_BYTES / UNIT_BYTES,
    TAG_BYTES = 16,
    KEY_BYTES = 16,
    RECEIPT_BYTES = 8,
    SEALED_MAX_BYTES = PAGE_BYTES + TAG_BYTES,

    RPP_VERSION = 1,
    RPP_HEADER_BYTES = 15,
    RPP_DATAGRAM_BASE = 1280 - 48, /* fits every supported path */
    RPP_DATAGRAM_MAX = 9000 - 28,
    RPP_BATCH_BYTES = 65000, /* the limits of one UDP GSO send */
    RPP_BATCH_DATAGRAMS = 64,
    RPP_REPLAY_WINDOW = 2048,
    RPP_SLOTS = 256, /* requests in flight in one session */
};

enum record_type {
    RECORD_PAD = 0, /* ends the datagram's records */
    /* From the requester. */
    RECORD_WRITE = 1, /* a fragment; with no units, it asks for an ACK or a NACK */
    RECORD_READ = 2,  /* with only some units wanted, it is the requester's NACK */
    RECORD_DISCARD = 3,
    RECORD_PING = 4,
    /* From the responder. */
    RECORD_DATA = 5,
    RECORD_ACK = 6,
    RECORD_NACK = 7,
    RECORD_PONG = 8,
};

enum record_flag {
    RECORD_REPAIR = 1 << 0,  /* WRITE: also replace a page of the same version */
    RECORD_FENCE = 1 << 1,   /* DISCARD: remember the version, as older pages may yet arrive */
    RECORD_BULK = 1 << 2,    /* a rebuild or an offload: serve it last */
    RECORD_RECEIPT = 1 << 3, /* WRITE: say which page is now held. ACK: a receipt follows */
};

/* What an ACK reports. A read that succeeds is answered by DATA alone. */
enum rpp_status {
    RPP_OK = 0,
    RPP_NO_LEASE = 1,
    RPP_NO_PAGE = 2, /* the lender does not hold that version */
    RPP_NO_MEMORY = 3,
    RPP_OVERTAKEN = 256, /* not on the wire: a write's receipt is for other bytes */
};

/* Any record, decoded. Fields that its type lacks are zero. */
struct record {
    uint8_t type;
    uint8_t slot;    /* with `serial`, names the request */
    uint8_t attempt; /* echoed in replies, so that a retry yields a round-trip time too */
    uint8_t flags;
    uint8_t status;
    uint8_t units, first, count; /* the page's length, and the part of it in `payload` */
    uint16_t probe_bytes;        /* PING, PONG: the size that the datagram is padded to, or 0 */
    uint32_t serial;
    uint32_t lease;
    uint32_t page; /* counted from the start of the lease */
    uint64_t version;
    uint64_t bitmap;        /* READ: units wanted. NACK: units missing */
    uint64_t receipt;       /* ACK: the sealed_receipt() of the page that is held, or 0 */
    const uint8_t *payload; /* borrowed */
};

static inline size_t sealed_bytes(unsigned units)
{
    return (size_t)units * UNIT_BYTES + TAG_BYTES;
}

/* The start of a sealed page's tag, which tells it from every other page. */
static inline uint64_t sealed_receipt(const uint8_t *sealed, unsigned units)
{
    return read_u64(
        &(struct reader){.at = sealed + (size_t)units * UNIT_BYTES, .left = RECEIPT_BYTES});
}

/* The bitmap of `count` units from `first` on. */
static inline uint64_t unit_range(unsigned first, unsigned count)
{
    return count == 0 ? 0 : UINT64_MAX >> (PAGE_UNITS - count) << first;
}

size_t record_header_bytes(enum record_type type);
size_t record_payload_bytes(const struct record *record);
void record_encode(struct writer *writer, const struct record *record);

/* Returns 1 with the next record, 0 at the end of the datagram, or -EBADMSG. */
int record_decode(struct reader *reader, struct record *record);
