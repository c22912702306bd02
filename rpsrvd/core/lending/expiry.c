#include "rpsrvd/core/lending/expiry.h"

#include "base/units.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"

/* Datagrams of a dead process may still be on their way when its successor calls. */
#define LAST_WORDS       SECOND
#define TWO_MISSED_PINGS (1200 * MILLISECOND)

static bool seems_dead(const struct borrower *borrower)
{
    return !borrower->session.remote.conn || borrower_is_silent(borrower);
}

static bool is_predecessor(const struct borrower *old, const struct borrower *later)
{
    return old->identity && later->identity == old->identity && later->session.remote.conn &&
           later->born_ns > old->born_ns && later->born_ns + LAST_WORDS > old->session.heard_ns;
}

static bool has_been_gone_for(const struct borrower *old, uint64_t time_ns)
{
    return !old->session.remote.conn &&
           excess(old->lending->context->now, old->session.heard_ns) >= time_ns;
}

/* A client of the first release names no seat. The copies of a running one prove nothing. */
static bool shares_seat(const struct borrower *old, const struct borrower *later)
{
    return (later->seat == old->seat || !later->seat || !old->seat) &&
           later->incarnation != old->incarnation;
}

static bool is_superseded(const struct borrower *old)
{
    if (!has_been_gone_for(old, TWO_MISSED_PINGS))
        return false;
    list_for_each (at, &old->lending->borrowers) {
        const struct borrower *later = container_of(at, struct borrower, link);

        if (is_predecessor(old, later) && addr_same_host(&later->addr, &old->addr) &&
            (shares_seat(old, later) || borrower_is_long_silent(old, old->lending->context->now)))
            return true;
    }
    return false;
}

/* Returns whether it has none left. */
static bool drop_leases(struct borrower *borrower)
{
    while (!list_empty(&borrower->leases) && lending_spend(borrower->lending))
        revoke_drop(container_of(borrower->leases.next, struct lease, link));
    return list_empty(&borrower->leases);
}

void expiry_drop_dismissed(struct lending *lending)
{
    list_for_each (at, &lending->dismissed)
        if (drop_leases(container_of(at, struct borrower, link)))
            borrower_free(container_of(at, struct borrower, link));
}

void expiry_evict(struct borrower *borrower, const char *why)
{
    struct lending *lending = borrower->lending;

    if (borrower->leased_bytes > 0)
        io_log(lending->context->io, LEVEL_WARNING, "dropping %s of client %s, silent for %s: %s",
               size_format(borrower->leased_bytes).text, borrower->name,
               time_format(excess(lending->context->now, borrower->session.heard_ns)).text, why);
    if (drop_leases(borrower))
        borrower_free(borrower);
    else
        borrower_dismiss(borrower);
}

void expiry_run(struct lending *lending)
{
    struct id_list *orphans = &lending->orphans;

    orphans->count = 0;
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        borrower->suspect = borrower_is_silent(borrower);
        if (!seems_dead(borrower))
            continue;
        if (!borrower->session.remote.conn && borrower->leased_bytes == 0)
            borrower_retire(borrower);
        else if (is_superseded(borrower))
            expiry_evict(borrower, "it has restarted");
        else if (borrower_is_silent(borrower) &&
                 excess(lending->context->now, borrower->session.heard_ns) >=
                     lending->context->config.lease_timeout_ns)
            expiry_evict(borrower, "its leases have expired");
        else if (borrower->leased_bytes > 0 && orphans->count < ORPHANS_MAX)
            orphans->at[orphans->count++] = borrower->identity;
    }
}

/* A host that has restarted resets the connection. One that has only paused does not. */
void expiry_nudge_predecessors(const struct borrower *borrower)
{
    list_for_each (at, &borrower->lending->borrowers) {
        struct borrower *old = container_of(at, struct borrower, link);

        if (is_predecessor(old, borrower))
            remote_send(&old->session.remote, &(struct message){.type = MSG_NUDGE});
    }
}

void expiry_reclaim(struct borrower *borrower)
{
    struct lending *lending = borrower->lending;
    struct message reply = {.type = MSG_WITHHELD};

    list_for_each (at, &lending->borrowers) {
        struct borrower *old = container_of(at, struct borrower, link);
        uint64_t limit_ns = addr_same_host(&old->addr, &borrower->addr)
                                ? TWO_MISSED_PINGS
                                : borrower_silence_limit_ns(old);

        if (!is_predecessor(old, borrower) || old->leased_bytes == 0)
            continue;
        if (has_been_gone_for(old, limit_ns)) {
            expiry_evict(old, "it has restarted, and needs the room");
            continue;
        }
        reply.bytes += old->leased_bytes;
        reply.lifetime_ns = max_u64(
            reply.lifetime_ns, excess(old->session.heard_ns + limit_ns, lending->context->now));
    }
    remote_send(&borrower->session.remote, &reply);
}

void expiry_excuse(struct lending *lending, uint64_t time_ns)
{
    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        page_session_excuse(&borrower->session, time_ns);
        /* A restart is known by comparing this with its silence, so they move together. */
        borrower->born_ns = min_u64(borrower->born_ns + time_ns, lending->context->now);
    }
}
