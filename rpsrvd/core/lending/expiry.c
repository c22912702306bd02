/*
 * Clients that seem dead, and when to conclude that they are.
 *
 * A client with the identity of an earlier one is either its restart or a clone of its machine.
 * The earlier one keeps its leases for as long as it has a connection or is heard. After that:
 *
 *   - on the same seat and address it is certainly dead, and is evicted at once;
 *   - at the same address it is evicted if the later one finds no room;
 *   - elsewhere likewise, but only once it has long been silent.
 */
#include "rpsrvd/core/state.h"

#include "proto/units.h"

/* Datagrams of a dead process may still be on their way when its successor calls. */
#define LAST_WORDS       SECOND
#define TWO_MISSED_PINGS (1200 * MILLISECOND)

bool borrower_is_silent(const struct borrower *borrower)
{
    return excess(borrower->remote.lender->now, borrower->heard_ns) >= SILENCE_SUSPECT;
}

static bool seems_dead(const struct borrower *borrower)
{
    return !borrower->remote.conn || borrower_is_silent(borrower);
}

static bool is_predecessor(const struct borrower *old, const struct borrower *later)
{
    return old->identity && later->identity == old->identity && later->remote.conn &&
           later->born_ns > old->born_ns && later->born_ns + LAST_WORDS > old->heard_ns;
}

static bool has_been_gone_for(const struct borrower *old, uint64_t time_ns)
{
    return !old->remote.conn && excess(old->remote.lender->now, old->heard_ns) >= time_ns;
}

static bool is_superseded(const struct borrower *old)
{
    if (!has_been_gone_for(old, TWO_MISSED_PINGS))
        return false;
    list_for_each (at, &old->remote.lender->borrowers) {
        const struct borrower *later = container_of(at, struct borrower, link);

        /* A client of the first release names no seat. The copies of a running one share theirs. */
        if (is_predecessor(old, later) && addr_same_host(&later->addr, &old->addr) &&
            (later->seat == old->seat || !later->seat || !old->seat) &&
            later->incarnation != old->incarnation)
            return true;
    }
    return false;
}

void borrower_evict(struct borrower *borrower, const char *why)
{
    struct lender *lender = borrower->remote.lender;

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
        if (!borrower->remote.conn && borrower->leased_bytes == 0)
            borrower_retire(borrower);
        else if (is_superseded(borrower))
            borrower_evict(borrower, "it has restarted");
        else if (borrower_is_silent(borrower) &&
                 excess(lender->now, borrower->heard_ns) >= lender->config.lease_timeout_ns)
            borrower_evict(borrower, "its leases have expired");
        else if (borrower->leased_bytes > 0 && orphans->count < ORPHANS_MAX)
            orphans->at[orphans->count++] = borrower->identity;
    }
}

/* A host that has restarted resets the connection. One that has only paused does not. */
void expiry_nudge_predecessors(const struct borrower *borrower)
{
    list_for_each (at, &borrower->remote.lender->borrowers) {
        struct borrower *old = container_of(at, struct borrower, link);

        if (is_predecessor(old, borrower))
            remote_send(&old->remote, &(struct message){.type = MSG_NUDGE});
    }
}

void expiry_reclaim(struct borrower *borrower)
{
    struct lender *lender = borrower->remote.lender;
    struct message reply = {.type = MSG_WITHHELD};

    list_for_each (at, &lender->borrowers) {
        struct borrower *old = container_of(at, struct borrower, link);
        uint64_t limit_ns = addr_same_host(&old->addr, &borrower->addr)
                                ? TWO_MISSED_PINGS
                                : borrower_silence_limit_ns(old);

        if (!is_predecessor(old, borrower) || old->leased_bytes == 0)
            continue;
        if (has_been_gone_for(old, limit_ns)) {
            borrower_evict(old, "it has restarted, and needs the room");
            continue;
        }
        reply.bytes += old->leased_bytes;
        reply.lifetime_ns =
            max_u64(reply.lifetime_ns, excess(old->heard_ns + limit_ns, lender->now));
    }
    remote_send(&borrower->remote, &reply);
}

void expiry_excuse(struct lender *lender, uint64_t time_ns)
{
    list_for_each (at, &lender->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        borrower->heard_ns = min_u64(borrower->heard_ns + time_ns, lender->now);
        borrower->paged_ns = min_u64(borrower->paged_ns + time_ns, lender->now);
        /* A restart is known by comparing the two times, so they move together. */
        borrower->born_ns = min_u64(borrower->born_ns + time_ns, lender->now);
    }
}
