/*
 * The record of the kernel's connection that lets another process carry it on, wherever this one
 * is killed (docs/takeover.md). No I/O, and no allocation. Each system call takes three steps:
 *
 *   1. ledger_plan() says what its bytes will mean.
 *   2. The kernel moves them, and stores their count in shared memory before it returns.
 *   3. ledger_commit() applies the count to the plan, and saves the cursor.
 *
 * Step 3 changes nothing that the saved cursor refers to, so a successor can repeat it.
 *
 * From the top, the files are relay.c, recovery.c, ledger.c and spool.c.
 */
#pragma once

#include "rpclient/nbd/ledger_format.h"

/* One process's view. It trusts only its own copies, and writes them through. */
struct ledger {
    struct ledger_memory *memory;
    struct ledger_cursor cursor;
    struct ledger_plan plan;
    struct ledger_entry entries[LEDGER_ENTRIES];
    struct spool spool;
    uint64_t inherited_below; /* entries with lower serials were begun by a predecessor */
    /* A ring of the entries that the session has yet to get, or to get all of. */
    uint8_t backlog[LEDGER_ENTRIES];
    unsigned backlog_from, backlog_to;
};

/* Makes an empty view, and writes nothing to `memory`. */
void ledger_init(struct ledger *ledger, struct ledger_memory *memory);

/* Records a new connection. */
void ledger_start(struct ledger *ledger, struct ledger_memory *memory);

/* Returns false if the cursor is damaged, missing, or of another version. */
bool ledger_load(struct ledger *ledger);
void ledger_save(struct ledger *ledger);

/* Where the next receive may go. Its count is 0 while the ledger takes no input. */
void ledger_offer(const struct ledger *ledger, struct spool_offer *offer);

/* Publishes `ledger->plan`. Returns the header that the system call must use. */
struct mmsghdr *ledger_plan(struct ledger *ledger);

/* Ends a plan, of which `size` bytes were moved: perhaps none. */
void ledger_commit(struct ledger *ledger, uint32_t size);

uint64_t ledger_plan_sum(const struct ledger_plan *plan, uint64_t turn);
uint64_t ledger_entry_sum(const struct ledger *ledger, unsigned index);

/* Whether a successor would have to fail a write that this process can carry out. */
bool ledger_has_unrecorded(const struct ledger *ledger);

static inline bool ledger_is_live(const struct ledger *ledger, unsigned index)
{
    return ledger->cursor.live[index / 64] >> index % 64 & 1;
}

static inline bool ledger_in_use(const struct ledger *ledger, unsigned index)
{
    return ledger_is_live(ledger, index) || index == ledger->cursor.open_index;
}

static inline bool ledger_is_unrecorded(const struct ledger_entry *entry)
{
    return entry->command.type == NBD_WRITE && entry->command.length > LEDGER_PAYLOAD_MAX_BYTES;
}

/* Whether its payload went with a predecessor. The rest of it is counted, and thrown away. */
static inline bool ledger_is_lost(const struct ledger *ledger, const struct ledger_entry *entry)
{
    return ledger_is_unrecorded(entry) && entry->serial < ledger->inherited_below;
}

static inline uint32_t ledger_reply_bytes(const struct ledger *ledger, struct ledger_reply reply)
{
    const struct nbd_command *command = &ledger->entries[reply.index].command;

    return NBD_REPLY_BYTES + (command->type == NBD_READ && !reply.error ? command->length : 0);
}

static inline void ledger_add_backlog(struct ledger *ledger, uint8_t index)
{
    ledger->backlog[ledger->backlog_to++ % LEDGER_ENTRIES] = index;
}
