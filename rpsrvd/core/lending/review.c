#include "rpsrvd/core/lending/review.h"

#include "base/units.h"
#include "rpsrvd/core/lending/lending.h"
#include "rpsrvd/core/lending/revoke.h"

static void drop_by_force(struct lease *lease)
{
    struct borrower *owner = lease->owner;
    uint64_t before_bytes = owner->leased_bytes;

    revoke_drop(lease);
    owner->forced_bytes += before_bytes - owner->leased_bytes;
}

static void review_lease(struct lease *lease)
{
    if (lease->kept_round < lease->owner->synced_round) {
        lease_release(lease);
        return;
    }
    /* A move that is under way may as well finish. */
    if (lease->owner->lending->relenting && revoke_is_blocked(lease))
        lease_set_pressed(lease, false);
    order_review(lease);
    if (order_forces(lease))
        drop_by_force(lease);
    else
        revoke_update(lease);
}

static void finish(struct borrower *borrower)
{
    list_remove(&borrower->review_link);
    if (borrower->forced_bytes > 0)
        io_log(borrower->lending->context->io, LEVEL_WARNING, "dropped %s of client %s by force",
               size_format(borrower->forced_bytes).text, borrower->name);
    borrower->forced_bytes = 0;
    for (; borrower->syncs_pending > 0; borrower->syncs_pending--) {
        room_tell_again(borrower);
        remote_send(&borrower->session.remote, &(struct message){.type = MSG_END});
    }
}

void review_run(struct lending *lending)
{
    while (!list_empty(&lending->reviewing)) {
        struct borrower *borrower =
            container_of(lending->reviewing.next, struct borrower, review_link);

        if (borrower->unreviewed == 0 || list_empty(&borrower->leases)) {
            finish(borrower);
            continue;
        }
        if (!lending_spend(lending))
            return;

        struct lease *lease = container_of(borrower->leases.next, struct lease, link);

        borrower->unreviewed--;
        list_move_to_end(&borrower->leases, &lease->link);
        review_lease(lease);
    }
}
