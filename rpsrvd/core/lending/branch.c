#include "rpsrvd/core/lending/branch.h"

#include "rpsrvd/core/lending/lending.h"

/* The claimant has sent no datagram since it branched, so one this much later is another's. */
#define CLAIM_TIME (2 * SILENCE_SUSPECT)

static struct borrower *find_branch(const struct lending *lending, uint64_t incarnation,
                                    uint64_t branch)
{
    list_for_each (at, &lending->borrowers) {
        struct borrower *known = container_of(at, struct borrower, link);

        if (known->incarnation == incarnation && known->branch == branch)
            return known;
    }
    return NULL;
}

static struct borrower *find_eldest(const struct lending *lending, uint64_t incarnation)
{
    list_for_each (at, &lending->borrowers) {
        struct borrower *known = container_of(at, struct borrower, link);

        if (known->incarnation == incarnation)
            return known;
    }
    return NULL;
}

bool branch_has_sibling(const struct borrower *borrower)
{
    return find_eldest(borrower->lending, borrower->incarnation) != borrower;
}

static void hand_over(struct borrower *owner, uint64_t branch)
{
    io_log(owner->lending->context->io, LEVEL_WARNING,
           "client %s was rolled back or cloned; the copy that is running has its leases",
           owner->name);
    page_session_hand_over(&owner->session);
    owner->branch = branch;
    owner->forked = false;
}

bool branch_resolve(struct lending *lending, const struct message *hello,
                    struct borrower **borrower)
{
    *borrower = find_branch(lending, hello->incarnation, hello->branch);
    if (*borrower || !(hello->flags & FLAG_CLAIM))
        return true;

    struct borrower *owner = find_branch(lending, hello->incarnation, hello->parent);

    /* After a second rollback to one snapshot, the leases are with the branch of the first. */
    if (!owner)
        owner = find_eldest(lending, hello->incarnation);
    if (!owner)
        return true;
    if (owner->forked || lending->context->now >= owner->session.paged_ns + SILENCE_SUSPECT) {
        hand_over(owner, hello->branch);
        *borrower = owner;
        return true;
    }
    return hello->age_ns >= CLAIM_TIME;
}

void branch_note_fork(struct page_session *session)
{
    struct borrower *borrower = container_of(session, struct borrower, session);

    io_log(borrower->lending->context->io, LEVEL_WARNING,
           "client %s contradicts its earlier requests, so it was rolled back or cloned",
           borrower->name);
    borrower->forked = true;
    page_session_close(&borrower->session);
    remote_hang_up(&borrower->session.remote);
}
