#include "trader/view/spare.h"

#include "base/units.h"
#include "trader/view/concern.h"

#include <string.h>

/* The one that has leased the most, or NULL if none has leased any. */
static const struct roster_member *largest_lender(const struct roster_list *lenders)
{
    const struct roster_member *largest = NULL;

    for (size_t i = 0; i < lenders->count; i++)
        if (lenders->at[i].state != MEMBER_VANISHED &&
            lenders->at[i].leased_bytes > (largest ? largest->leased_bytes : 0))
            largest = &lenders->at[i];
    return largest;
}

static bool borrows_from(const struct roster_member *client, const struct roster_member *lender)
{
    for (size_t i = 0; i < client->loan_count; i++)
        if (client->loans[i].lender == lender)
            return true;
    return false;
}

static bool share_host(const struct roster_member *a, const struct roster_member *b)
{
    return a->seat && a->seat == b->seat;
}

/* The domain that has every other copy of a mirrored client's pages on `lost`, or else NULL. */
static const char *sole_partner(const struct roster_member *client,
                                const struct roster_member *lost)
{
    const char *domain = NULL;

    for (size_t i = 0; i < client->loan_count && (client->flags & FLAG_MIRROR); i++) {
        const struct roster_member *lender = client->loans[i].lender;

        if (!lender || strcmp(lender->domain, lost->domain) == 0)
            continue;
        if (domain && strcmp(domain, lender->domain) != 0)
            return NULL;
        domain = lender->domain;
    }
    return domain;
}

/* Nobody reports how much of a lender's leases is this client's, so it may be all. */
static bool could_replace(const struct roster_list *lenders, const struct roster_member *client,
                          const struct roster_member *lost)
{
    const char *partner = sole_partner(client, lost);
    uint64_t lacking_bytes =
        min_u64(lost->leased_bytes, client->size_bytes ? client->size_bytes : UINT64_MAX);

    for (size_t i = 0; i < lenders->count && lacking_bytes > 0; i++) {
        const struct roster_member *lender = &lenders->at[i];

        if (lender != lost && lender->state != MEMBER_VANISHED &&
            strcmp(lender->domain, client->domain) != 0 &&
            (!partner || strcmp(lender->domain, partner) != 0) &&
            !(share_host(lender, client) && domains_are_refused(lender->flags | client->flags)))
            lacking_bytes = excess(lacking_bytes, lender->advertised_bytes);
    }
    return lacking_bytes == 0;
}

/* The clients of `lost` that would find too little room in the domains that they can use. */
static struct sample stranded_clients(const struct roster *roster, const struct roster_member *lost)
{
    struct sample stranded = {0};

    for (size_t i = 0; i < roster->clients.count; i++) {
        const struct roster_member *client = &roster->clients.at[i];

        if (client->state != MEMBER_VANISHED && borrows_from(client, lost) &&
            !could_replace(&roster->lenders, client, lost))
            sample_add(&stranded, client->name);
    }
    return stranded;
}

int spare_note_room(struct view *view, enum concern_kind kind)
{
    const struct roster_member *largest = largest_lender(&view->survey->roster.lenders);

    if (!largest)
        return 0;

    uint64_t offered_bytes = excess(view->totals.advertised_bytes, largest->advertised_bytes);
    struct sample stranded = stranded_clients(&view->survey->roster, largest);

    if (offered_bytes < largest->leased_bytes)
        return concern_note(
            view, kind, largest->name,
            "too little room to lose lender %s: it has leased %s, and the others offer %s",
            largest->name, size_format(largest->leased_bytes).text,
            size_format(offered_bytes).text);
    if (stranded.count > 0)
        return concern_note(
            view, kind, largest->name,
            "too little room to lose lender %s: no other domain has room for the copies of %s",
            largest->name, sample_format(&stranded).text);
    return 0;
}
