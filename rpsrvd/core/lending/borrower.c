#include "rpsrvd/core/lending/borrower.h"

#include "rpsrvd/core/lending/lending.h"

#include <stdlib.h>

struct borrower *borrower_new(struct lending *lending, const struct message *hello,
                              const struct remote_ops *ops)
{
    struct borrower *borrower = calloc(1, sizeof(*borrower));

    if (!borrower)
        return NULL;
    borrower->lending = lending;
    borrower->incarnation = hello->incarnation;
    borrower->branch = hello->branch;
    borrower->born_ns = lending->context->now;
    list_init(&borrower->leases);
    list_init(&borrower->forwarding);
    list_init(&borrower->review_link);
    for (enum lease_kind kind = 0; kind < LEASE_KINDS; kind++)
        list_init(&borrower->groups[kind].leases);
    list_append(&lending->borrowers, &borrower->link);
    page_session_init(&borrower->session, lending->serving, ops);
    return borrower;
}

void borrower_retire(struct borrower *borrower)
{
    if (borrower->lending->context->now >= borrower->barred_until_ns)
        borrower_free(borrower);
    else
        share_set_qos(&borrower->session.share, &(struct qos){0});
}

bool borrower_is_known(const struct lending *lending, const char *name)
{
    list_for_each (at, &lending->borrowers)
        if (strcmp(container_of(at, struct borrower, link)->name, name) == 0)
            return true;
    return false;
}

void borrower_review_soon(struct borrower *borrower)
{
    borrower->unreviewed = borrower->lease_count;
    if (list_empty(&borrower->review_link))
        list_append(&borrower->lending->reviewing, &borrower->review_link);
}

struct watermark borrower_watermark(const struct borrower *borrower)
{
    const struct responder *responder = &borrower->session.share.responder;

    return (struct watermark){borrower->incarnation, borrower->branch,
                              responder->link.received_sequence, borrower->session.newest_version,
                              responder_count(responder)};
}

/* An index of `departed`, or DEPARTED_MAX. */
static unsigned find_departed(const struct borrower *borrower)
{
    unsigned at = 0;

    while (at < DEPARTED_MAX &&
           borrower->lending->departed[at].incarnation != borrower->incarnation)
        at++;
    return at;
}

/* A later branch already knows that there were others, whose marks are not its own. */
struct watermark borrower_departed(const struct borrower *borrower)
{
    unsigned at = find_departed(borrower);
    struct watermark mark =
        at < DEPARTED_MAX ? borrower->lending->departed[at] : (struct watermark){0};

    return !borrower->branch || mark.branch == borrower->branch ? mark : (struct watermark){0};
}

static void remember(const struct borrower *borrower)
{
    struct lending *lending = borrower->lending;
    unsigned at = find_departed(borrower);

    if (at == DEPARTED_MAX && borrower->session.newest_version)
        at = lending->departed_next++ % DEPARTED_MAX;
    if (at < DEPARTED_MAX)
        lending->departed[at] = borrower_watermark(borrower);
}

void borrower_dismiss(struct borrower *borrower)
{
    remember(borrower);
    page_session_close(&borrower->session);
    remote_hang_up(&borrower->session.remote);
    list_remove(&borrower->review_link);
    list_move_to_end(&borrower->lending->dismissed, &borrower->link);
    borrower->is_dismissed = true;
}

void borrower_free(struct borrower *borrower)
{
    if (!borrower->is_dismissed)
        remember(borrower);
    list_for_each (at, &borrower->leases)
        lease_release(container_of(at, struct lease, link));
    page_session_destroy(&borrower->session);
    list_remove(&borrower->review_link);
    list_remove(&borrower->link);
    free(borrower);
}

bool borrower_is_silent(const struct borrower *borrower)
{
    return excess(borrower->lending->context->now, borrower->session.heard_ns) >= SILENCE_SUSPECT;
}

uint64_t borrower_silence_limit_ns(const struct borrower *borrower)
{
    return borrower->has_disk ? SILENCE_WITH_DISK : SILENCE_DISKLESS;
}

bool borrower_is_long_silent(const struct borrower *borrower, uint64_t now)
{
    return excess(now, borrower->session.heard_ns) >= borrower_silence_limit_ns(borrower);
}
