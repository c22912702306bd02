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

void borrower_free(struct borrower *borrower)
{
    list_for_each (at, &borrower->leases)
        lease_release(container_of(at, struct lease, link));
    page_session_destroy(&borrower->session);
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
