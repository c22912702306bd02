/* Clients that seem dead, and when to conclude that they are. */
#include "rpsrvd/state.h"

#include "proto/units.h"

/* Datagrams of a dead process may still be on their way when its successor calls. */
#define LAST_WORDS       SECOND
#define TWO_MISSED_PINGS (1200 * MILLISECOND)

bool borrower_is_silent(const struct borrower *borrower)
{
    return excess(borrower->party.lender->now, borrower->heard_ns) >= SILENCE_SUSPECT;
}

static bool seems_dead(const struct borrower *borrower)
{
    return !borrower->party.conn || borrower_is_silent(borrower);
}

/* Cloned machines share an identity. They differ in address, and are heard at the same time. */
static bool is_superseded(const struct borrower *old)
{
    if (excess(old->party.lender->now, old->heard_ns) < TWO_MISSED_PINGS)
        return false;
    list_for_each (at, &old->party.lender->borrowers) {
        const struct borrower *other = container_of(at, struct borrower, link);

        if (other != old && other->identity == old->identity && other->party.conn &&
            addr_same_host(&other->addr, &old->addr) && other->born_ns > old->born_ns &&
            other->born_ns + LAST_WORDS > old->heard_ns)
            return true;
    }
    return false;
}

void borrower_evict(struct borrower *borrower, const char *why)
{
    struct lender *lender = borrower->party.lender;

    if (borrower->leased_bytes > 0)
        io_log(lender->io, LEVEL_WARNING, "dropping %s of client %s, silent for %s: %s",
               size_format(borrower->leased_bytes).text, borrower->name,
               time_format(excess(lender->now, borrower->heard_ns)).text, why);
    list_for_each (at, &borrower->leases)
        revoke_drop(container_of(at, struct lease, link));
    borrower_free(borrower);
}

void expiry_run(struct lender *lender)
{
    struct id_list *orphans = &lender->orphans;

    orphans->count = 0;
    list_for_each (at, &lender->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        borrower->suspect = borrower_is_silent(borrower);
        if (!seems_dead(borrower))
            continue;
        if (!borrower->party.conn && borrower->leased_bytes == 0)
            borrower_retire(borrower);
        else if (borrower->identity && is_superseded(borrower))
            borrower_evict(borrower, "it has restarted");
        else if (borrower_is_silent(borrower) &&
                 excess(lender->now, borrower->heard_ns) >= lender->config.lease_timeout_ns)
            borrower_evict(borrower, "its leases have expired");
        else if (borrower->leased_bytes > 0 && orphans->count < ORPHANS_MAX)
            orphans->at[orphans->count++] = borrower->identity;
    }
}

void expiry_excuse(struct lender *lender, uint64_t time_ns)
{
    list_for_each (at, &lender->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        borrower->heard_ns = min_u64(borrower->heard_ns + time_ns, lender->now);
        /* A restart is known by comparing the two times, so they move together. */
        borrower->born_ns = min_u64(borrower->born_ns + time_ns, lender->now);
    }
}
