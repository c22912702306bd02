#include "rpclient/nbd/recovery.h"

#include <errno.h>

static bool entries_are_whole(const struct ledger *ledger)
{
    uint64_t sum = 0;

    for (unsigned index = 0; index < LEDGER_ENTRIES; index++) {
        if (ledger_is_live(ledger, index))
            sum += ledger_entry_sum(ledger, index);
    }
    return sum == ledger->cursor.live_sum;
}

static bool inherit_payloads(struct ledger *ledger)
{
    for (unsigned index = 0; index < LEDGER_ENTRIES; index++) {
        const struct ledger_entry *entry = &ledger->entries[index];

        if (ledger_in_use(ledger, index) && !ledger_is_unrecorded(entry) &&
            !spool_inherit(&ledger->spool, &entry->payload))
            return false;
    }
    return true;
}

/* Returns false if the call has a count, but no plan that explains it. */
static bool finish_call(struct ledger *ledger)
{
    const struct ledger_memory *memory = ledger->memory;
    uint64_t turn = ledger->cursor.turn;
    uint32_t size = memory->call.msg_len;

    ledger->plan = memory->plan;
    if (size == 0 || memory->plan_sum == ledger_plan_sum(&ledger->plan, turn - 1))
        size = 0; /* the cursor has it already */
    else if (memory->plan_sum != ledger_plan_sum(&ledger->plan, turn))
        return false;
    if (size > ledger->plan.size_bytes)
        return false;
    ledger_commit(ledger, size);
    return true;
}

/* Returns what is damaged, or NULL. */
static const char *restore(struct ledger *ledger)
{
    if (!ledger_load(ledger))
        return "the ledger's cursor is missing or damaged";
    if (!entries_are_whole(ledger))
        return "a request in the ledger is damaged";
    if (!inherit_payloads(ledger))
        return "the data of a write in the ledger is damaged";
    if (!finish_call(ledger))
        return "the ledger's record of the last system call is damaged";
    return NULL;
}

static void count_fault(struct ledger *ledger)
{
    struct ledger_cursor *cursor = &ledger->cursor;

    cursor->condemned_below = cursor->suspect_below;
    cursor->suspect_below = cursor->next_serial;
    if (cursor->half_sent.sent_bytes > 0 && cursor->half_sent.faults < UINT16_MAX)
        cursor->half_sent.faults++;
    ledger_save(ledger);
}

static uint64_t rank(const struct ledger *ledger, unsigned index)
{
    const struct ledger_half_sent *half = &ledger->cursor.half_sent;

    return half->sent_bytes > 0 && half->index == index ? 0 : 1 + ledger->entries[index].serial;
}

/* By insertion, because qsort() may allocate. */
static void fill_backlog(struct ledger *ledger)
{
    ledger->backlog_from = ledger->backlog_to = 0;
    for (unsigned index = 0; index < LEDGER_ENTRIES; index++) {
        if (!ledger_in_use(ledger, index))
            continue;

        unsigned at = ledger->backlog_to++;

        for (; at > 0 && rank(ledger, ledger->backlog[at - 1]) > rank(ledger, index); at--)
            ledger->backlog[at] = ledger->backlog[at - 1];
        ledger->backlog[at] = (uint8_t)index;
    }
}

int ledger_recover(struct ledger *ledger, struct ledger_memory *memory, bool faulted,
                   const char **why)
{
    ledger_init(ledger, memory);
    ledger->inherited_below = UINT64_MAX; /* what the last call brought is inherited too */
    *why = restore(ledger);
    if (*why)
        return -EBADMSG;
    ledger->inherited_below = ledger->cursor.next_serial;
    if (faulted)
        count_fault(ledger);
    fill_backlog(ledger);
    return 0;
}
