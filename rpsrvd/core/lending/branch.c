/*
 * Clients whose machine was rolled back to a snapshot, or cloned while it ran. Every copy has the
 * same incarnation, leases and session. A copy that learns this draws a new branch, and claims the
 * leases. It gets them if whoever last used them has fallen silent or lost its session, and
 * otherwise starts afresh.
 */
#include "rpsrvd/core/state.h"

/* The claimant has sent no datagram since it branched, so one this much later is another's. */
#define CLAIM_TIME (2 * SILENCE_SUSPECT)

static struct borrower *find_branch(const struct lender *lender, uint64_t incarnation,
                                    uint64_t branch)
{
    list_for_each (at, &lender->borrowers) {
        struct borrower *known = container_of(at, struct borrower, link);

        if (known->incarnation == incarnation && known->branch == branch)
            return known;
    }
    return NULL;
}

static struct borrower *find_eldest(const struct lender *lender, uint64_t incarnation)
{
    list_for_each (at, &lender->borrowers) {
        struct borrower *known = container_of(at, struct borrower, link);

        if (known->incarnation == incarnation)
            return known;
    }
    return NULL;
}

bool branch_has_sibling(const struct borrower *borrower)
{
    return find_eldest(borrower->remote.lender, borrower->incarnation) != borrower;
}

static void hand_over(struct borrower *owner, uint64_t branch)
{
    io_log(owner->remote.lender->io, LEVEL_WARNING,
           "client %s was rolled back or cloned; the copy that is running has its leases",
           owner->name);
    responder_close(&owner->share.responder);
    owner->branch = branch;
    owner->forked = false;
    owner->paged_ns = owner->remote.lender->now;
}

bool branch_resolve(struct lender *lender, const struct message *hello, struct borrower **borrower)
{
    *borrower = find_branch(lender, hello->incarnation, hello->branch);
    if (*borrower || !(hello->flags & FLAG_CLAIM))
        return true;

    struct borrower *owner = find_branch(lender, hello->incarnation, hello->parent);

    /* After a second rollback to one snapshot, the leases are with the branch of the first. */
    if (!owner)
        owner = find_eldest(lender, hello->incarnation);
    if (!owner)
        return true;
    if (owner->forked || lender->now >= owner->paged_ns + SILENCE_SUSPECT) {
        hand_over(owner, hello->branch);
        *borrower = owner;
        return true;
    }
    return hello->age_ns >= CLAIM_TIME;
}

void branch_note_fork(struct borrower *borrower)
{
    io_log(borrower->remote.lender->io, LEVEL_WARNING,
           "client %s contradicts its earlier requests, so it was rolled back or cloned",
           borrower->name);
    borrower->forked = true;
    responder_close(&borrower->share.responder);
    remote_hang_up(&borrower->remote);
}
