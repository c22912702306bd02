#include "rpclient/nbd/ledger.h"

#include "rpclient/nbd/server.h"

#define CURSOR_LABEL (UINT64_C(0x6c6564676572) << 16 | NBD_LEDGER_VERSION) /* "ledger" */

size_t nbd_ledger_bytes(void)
{
    return sizeof(struct ledger_memory);
}

void ledger_init(struct ledger *ledger, struct ledger_memory *memory)
{
    *ledger = (struct ledger){.memory = memory, .cursor.open_index = LEDGER_NO_ENTRY};
    spool_init(&ledger->spool, &memory->spool);
}

void ledger_start(struct ledger *ledger, struct ledger_memory *memory)
{
    memset(memory, 0, offsetof(struct ledger_memory, entries));
    ledger_init(ledger, memory);
    ledger_save(ledger);
}

bool ledger_load(struct ledger *ledger)
{
    struct ledger_cursor *cursor = &ledger->cursor;

    if (!checkpoint_load(&ledger->memory->cursor, cursor, CURSOR_LABEL))
        return false;
    memcpy(ledger->entries, ledger->memory->entries, sizeof(ledger->entries));
    if (cursor->open_index != LEDGER_NO_ENTRY)
        ledger->entries[cursor->open_index] = cursor->open;
    return true;
}

void ledger_save(struct ledger *ledger)
{
    struct ledger_cursor *cursor = &ledger->cursor;

    if (cursor->open_index != LEDGER_NO_ENTRY)
        cursor->open = ledger->entries[cursor->open_index];
    cursor->turn++;
    checkpoint_save(&ledger->memory->cursor, cursor, CURSOR_LABEL);
}

uint64_t ledger_entry_sum(const struct ledger *ledger, unsigned index)
{
    return checksum(&ledger->entries[index], sizeof(ledger->entries[index]), index);
}

bool ledger_has_unrecorded(const struct ledger *ledger)
{
    for (unsigned index = 0; index < LEDGER_ENTRIES; index++) {
        const struct ledger_entry *entry = &ledger->entries[index];

        if (ledger_in_use(ledger, index) && ledger_is_unrecorded(entry) &&
            !ledger_is_lost(ledger, entry))
            return true;
    }
    return false;
}

/* Requests */

void ledger_offer(const struct ledger *ledger, struct spool_offer *offer)
{
    const struct ledger_cursor *cursor = &ledger->cursor;
    bool growing = cursor->open_index != LEDGER_NO_ENTRY && cursor->open.payload.size_bytes > 0 &&
                   !ledger_is_lost(ledger, &cursor->open);

    spool_offer(&ledger->spool, growing ? &cursor->tail : NULL, offer);
    if (cursor->ending != LEDGER_NOT_ENDED)
        offer->count = 0;
}

static uint8_t free_index(const struct ledger_cursor *cursor)
{
    for (unsigned word = 0; word < ARRAY_LEN(cursor->live); word++) {
        if (~cursor->live[word])
            return (uint8_t)(64 * word + (unsigned)__builtin_ctzll(~cursor->live[word]));
    }
    return LEDGER_NO_ENTRY;
}

static void make_live(struct ledger *ledger)
{
    struct ledger_cursor *cursor = &ledger->cursor;
    unsigned index = cursor->open_index;

    ledger->memory->entries[index] = ledger->entries[index];
    cursor->live[index / 64] |= UINT64_C(1) << index % 64;
    cursor->live_sum += ledger_entry_sum(ledger, index);
    cursor->open_index = LEDGER_NO_ENTRY;
}

static void open_entry(struct ledger *ledger)
{
    struct ledger_cursor *cursor = &ledger->cursor;
    struct reader in = {.at = cursor->header, .left = sizeof(cursor->header)};
    struct nbd_command command;
    uint8_t index = free_index(cursor);

    if (!nbd_command_read(&in, &command)) {
        cursor->ending = LEDGER_NOT_A_REQUEST;
    } else if (command.type == NBD_DISC) {
        cursor->ending = LEDGER_DISCONNECTED;
    } else if (index == LEDGER_NO_ENTRY) {
        cursor->ending = LEDGER_TOO_MANY;
    } else {
        ledger->entries[index] =
            (struct ledger_entry){.command = command, .serial = cursor->next_serial++};
        cursor->open_index = index;
        ledger_add_backlog(ledger, index);
        if (command.type != NBD_WRITE || command.length == 0)
            make_live(ledger);
    }
}

/* These two return how many of the `size` bytes they took. */
static uint32_t absorb_header(struct ledger *ledger, struct spool_place at, uint32_t size)
{
    struct ledger_cursor *cursor = &ledger->cursor;

    size = (uint32_t)min_u64(size, NBD_REQUEST_BYTES - cursor->header_bytes);
    memcpy(cursor->header + cursor->header_bytes, spool_bytes(&ledger->spool, at), size);
    cursor->header_bytes = (uint8_t)((cursor->header_bytes + size) % NBD_REQUEST_BYTES);
    if (cursor->header_bytes == 0)
        open_entry(ledger);
    return size;
}

static uint32_t absorb_payload(struct ledger *ledger, struct spool_place at, uint32_t size)
{
    struct ledger_entry *entry = &ledger->entries[ledger->cursor.open_index];

    size = (uint32_t)min_u64(size, entry->command.length - entry->payload.size_bytes);
    if (ledger_is_lost(ledger, entry))
        entry->payload.size_bytes += size;
    else
        spool_append(&ledger->spool, &entry->payload, &ledger->cursor.tail, at, size);
    if (entry->payload.size_bytes == entry->command.length)
        make_live(ledger);
    return size;
}

static void absorb_block(struct ledger *ledger, struct spool_place at, uint32_t size)
{
    while (size > 0 && ledger->cursor.ending == LEDGER_NOT_ENDED) {
        uint32_t taken = ledger->cursor.open_index == LEDGER_NO_ENTRY
                             ? absorb_header(ledger, at, size)
                             : absorb_payload(ledger, at, size);

        at.offset = (uint16_t)(at.offset + taken);
        size -= taken;
    }
}

static void absorb(struct ledger *ledger, uint32_t size)
{
    for (unsigned i = 0; size > 0; i++) {
        struct spool_place at = spool_offered(&ledger->plan.offer, i);
        uint32_t part = (uint32_t)min_u64(size, SPOOL_BLOCK_BYTES - at.offset);

        absorb_block(ledger, at, part);
        size -= part;
    }
}

/* Replies */

static void retire(struct ledger *ledger, unsigned index)
{
    const struct ledger_entry *entry = &ledger->entries[index];

    ledger->cursor.live[index / 64] &= ~(UINT64_C(1) << index % 64);
    ledger->cursor.live_sum -= ledger_entry_sum(ledger, index);
    if (!ledger_is_unrecorded(entry))
        spool_release(&ledger->spool, &entry->payload, (struct spool_walk){0});
}

static void settle(struct ledger *ledger, uint32_t size)
{
    struct ledger_half_sent *half = &ledger->cursor.half_sent;

    for (const struct ledger_reply *reply = ledger->plan.replies; size > 0; reply++) {
        uint32_t left = ledger_reply_bytes(ledger, *reply) - half->sent_bytes;

        if (size < left) {
            half->sent_bytes += size;
            half->index = reply->index;
            half->error = reply->error;
            return;
        }
        size -= left;
        *half = (struct ledger_half_sent){0};
        retire(ledger, reply->index);
    }
}

/* System calls */

static size_t plan_bytes(const struct ledger_plan *plan)
{
    return offsetof(struct ledger_plan, replies) +
           min_u64(plan->reply_count, LEDGER_ENTRIES) * sizeof(plan->replies[0]);
}

uint64_t ledger_plan_sum(const struct ledger_plan *plan, uint64_t turn)
{
    return checksum(plan, plan_bytes(plan), turn);
}

struct mmsghdr *ledger_plan(struct ledger *ledger)
{
    struct ledger_memory *memory = ledger->memory;

    /* This also faults the page in. A fault in the kernel would fail once SIGKILL is pending. */
    memory->call = (struct mmsghdr){0};
    memcpy(&memory->plan, &ledger->plan, plan_bytes(&ledger->plan));
    memory->plan_sum = ledger_plan_sum(&ledger->plan, ledger->cursor.turn);
    store_fence();
    return &memory->call;
}

void ledger_commit(struct ledger *ledger, uint32_t size)
{
    if (size > 0) {
        if (ledger->plan.reply_count > 0)
            settle(ledger, size);
        else
            absorb(ledger, size);
        ledger_save(ledger);
    }
    ledger->memory->call.msg_len = 0;
    store_fence();
    /* Without a plan, a count that is damaged cannot pass for a call. */
    ledger->memory->plan_sum = 0;
    store_fence();
}
