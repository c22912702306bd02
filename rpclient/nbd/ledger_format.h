/*
 * The ledger as it lies in shared memory. A change to anything here, or to the structures of
 * spool.h that it holds, needs a new NBD_LEDGER_VERSION. Whatever is checksummed has no padding.
 */
#pragma once

#include "base/checkpoint.h"
#include "rpclient/nbd/protocol.h"
#include "rpclient/nbd/spool.h"

#include <sys/socket.h>

enum {
    LEDGER_ENTRIES = 128,
    LEDGER_NO_ENTRY = 255,
    LEDGER_PAYLOAD_MAX_BYTES = 2 << 20, /* a longer write is unrecorded: it only passes through */
};

/* A request that has not had all its reply. It does not change once it is live. */
struct ledger_entry {
    struct nbd_command command;
    uint64_t serial;
    struct payload payload;
};

/* Why no more requests are taken. */
enum ledger_ending {
    LEDGER_NOT_ENDED,
    LEDGER_DISCONNECTED,
    LEDGER_NOT_A_REQUEST,
    LEDGER_TOO_MANY,
};

/* The reply that is partly sent, if `sent_bytes` is not 0. */
struct ledger_half_sent {
    uint32_t sent_bytes;
    uint8_t index, error;
    uint16_t faults; /* since it began */
};

/* Where both streams stand. Saving it is the only commit. */
struct ledger_cursor {
    uint64_t turn; /* counts the saves */
    uint64_t next_serial;
    uint64_t suspect_below;   /* entries with lower serials have seen one fault, */
    uint64_t condemned_below; /* or two */
    uint64_t live[LEDGER_ENTRIES / 64];
    uint64_t live_sum;        /* of the live entries' checksums */
    struct ledger_entry open; /* the write whose payload is arriving, which is not live yet */
    struct spool_tail tail;
    struct ledger_half_sent half_sent;
    uint8_t open_index; /* or LEDGER_NO_ENTRY */
    uint8_t header_bytes;
    uint16_t ending;
    uint8_t header[NBD_REQUEST_BYTES];
};

struct ledger_reply {
    uint8_t index, error;
};

/* What the bytes of a system call mean. */
struct ledger_plan {
    uint32_t size_bytes;      /* the most that it can move */
    struct spool_offer offer; /* for a receive */
    uint32_t reply_count;     /* for a send */
    struct ledger_reply replies[LEDGER_ENTRIES];
};

struct ledger_memory {
    CHECKPOINT(struct ledger_cursor) cursor;
    struct mmsghdr call; /* a successor reads only `msg_len`, which is 0 between calls */
    uint64_t plan_sum;   /* labelled with its turn */
    struct ledger_plan plan;
    struct ledger_entry entries[LEDGER_ENTRIES];
    struct spool_memory spool;
};

_Static_assert(sizeof(struct ledger_entry) == 48 && sizeof(struct ledger_cursor) == 160 &&
                   sizeof(struct ledger_plan) == 284 && sizeof(struct ledger_memory) == 2633728,
               "a new layout needs a new NBD_LEDGER_VERSION");
_Static_assert(LEDGER_PAYLOAD_MAX_BYTES / SPOOL_BLOCK_BYTES + 1 < SPOOL_BLOCKS,
               "the longest recorded write must fit wherever it starts");
