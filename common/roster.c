#include "common/roster.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int make_room(struct roster_list *list)
{
    if (list->count < list->capacity)
        return 0;

    size_t capacity = 2 * list->capacity + 1;
    struct roster_member *grown = reallocarray(list->at, capacity, sizeof(*grown));

    if (!grown)
        return -ENOMEM;
    list->at = grown;
    list->capacity = capacity;
    return 0;
}

static int take_loans(struct roster_member *client, const struct message *entry)
{
    if (entry->lenders.count == 0)
        return 0;
    client->loans = calloc(entry->lenders.count, sizeof(*client->loans));
    if (!client->loans)
        return -ENOMEM;
    client->loan_count = entry->lenders.count;
    for (size_t i = 0; i < client->loan_count; i++)
        client->loans[i] = (struct roster_loan){.incarnation = entry->lenders.at[i],
                                                .is_silent = i < entry->silent};
    return 0;
}

static enum member_state state_of(const struct message *entry)
{
    bool is_lenders = entry->state >= MEMBER_LENDING && entry->state <= MEMBER_DRAINING;

    if (entry->state == MEMBER_VANISHED)
        return MEMBER_VANISHED;
    if (entry->state >= MEMBER_STATES || is_lenders != (entry->type == MSG_ADVERT))
        return MEMBER_UNKNOWN;
    return (enum member_state)entry->state;
}

int roster_add(struct roster *roster, const struct message *entry)
{
    struct roster_list *list = entry->type == MSG_ADVERT ? &roster->lenders : &roster->clients;
    struct roster_member member = {
        .keys = entry->keys,
        .addrs = entry->addrs,
        .state = state_of(entry),
        .flags = entry->flags,
        .incarnation = entry->incarnation,
        .seat = entry->seat,
        .age_ns = entry->age_ns,
    };

    memcpy(member.name, entry->name, sizeof(member.name));
    memcpy(member.domain, entry->domain, sizeof(member.domain));
    memcpy(member.release, entry->release, sizeof(member.release));
    if (make_room(list))
        return -ENOMEM;
    if (entry->type == MSG_ADVERT) {
        member.advertised_bytes = entry->bytes;
        member.leased_bytes = entry->leased_bytes;
        member.stored_bytes = entry->stored_bytes;
    } else {
        member.size_bytes = entry->bytes;
        member.used_bytes = entry->used_bytes;
        memcpy(member.cause, entry->text, sizeof(member.cause));
        if (take_loans(&member, entry))
            return -ENOMEM;
    }
    list->at[list->count++] = member;
    return 0;
}

static int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/*
 * The lower the better. A trader of the first release passes on little, and keeps the advert of a
 * dead lender for long. A lender knows little of a client. Any trader may have been cut off.
 */
static unsigned doubt_of(const struct roster_member *member)
{
    return (member->flags & FLAG_SURVEY ? 0U : 4U) + (*member->release ? 0U : 2U) +
           (member->state == MEMBER_VANISHED ? 1U : 0U);
}

/* Puts the accounts of one member side by side, the best first. */
static int compare_accounts(const void *left, const void *right)
{
    const struct roster_member *a = left, *b = right;
    int order = compare_u64(a->incarnation, b->incarnation);

    if (order == 0)
        order = compare_u64(doubt_of(a), doubt_of(b));
    return order != 0 ? order : compare_u64(a->age_ns, b->age_ns);
}

/* Namesakes keep their order through a restart, where their hosts tell them apart. */
static int compare_names(const void *left, const void *right)
{
    const struct roster_member *a = left, *b = right;
    int order = strverscmp(a->name, b->name);

    if (order == 0)
        order = memcmp(a->addrs.at[0].ip, b->addrs.at[0].ip, sizeof(a->addrs.at[0].ip));
    return order != 0 ? order : compare_u64(a->incarnation, b->incarnation);
}

static void merge(struct roster_list *list)
{
    size_t kept = 1;

    if (list->count == 0)
        return;
    qsort(list->at, list->count, sizeof(*list->at), compare_accounts);
    for (size_t i = 1; i < list->count; i++) {
        if (list->at[i].incarnation != list->at[kept - 1].incarnation)
            list->at[kept++] = list->at[i];
        else
            free(list->at[i].loans);
    }
    list->count = kept;
    qsort(list->at, list->count, sizeof(*list->at), compare_names);
}

static int compare_loans(const void *left, const void *right)
{
    const struct roster_loan *a = left, *b = right;

    return compare_u64(a->incarnation, b->incarnation);
}

/* By name, since the lenders are; and the unknown last. */
static int compare_lenders(const void *left, const void *right)
{
    const struct roster_loan *a = left, *b = right;

    return compare_u64((uintptr_t)a->lender - 1, (uintptr_t)b->lender - 1);
}

static void find_lenders(struct roster_member *client, const struct roster_loan *index,
                         size_t count)
{
    for (size_t i = 0; i < client->loan_count; i++) {
        const struct roster_loan *found =
            bsearch(&client->loans[i], index, count, sizeof(*index), compare_loans);

        client->loans[i].lender = found ? found->lender : NULL;
    }
    if (client->loan_count > 0)
        qsort(client->loans, client->loan_count, sizeof(*client->loans), compare_lenders);
}

int roster_settle(struct roster *roster)
{
    const struct roster_list *lenders = &roster->lenders;

    merge(&roster->lenders);
    merge(&roster->clients);
    if (lenders->count == 0)
        return 0;

    struct roster_loan *index = calloc(lenders->count, sizeof(*index));

    if (!index)
        return -ENOMEM;
    for (size_t i = 0; i < lenders->count; i++)
        index[i] = (struct roster_loan){.incarnation = lenders->at[i].incarnation,
                                        .lender = &lenders->at[i]};
    qsort(index, lenders->count, sizeof(*index), compare_loans);
    for (size_t i = 0; i < roster->clients.count; i++)
        find_lenders(&roster->clients.at[i], index, lenders->count);
    free(index);
    return 0;
}

void roster_free(struct roster *roster)
{
    for (size_t i = 0; i < roster->clients.count; i++)
        free(roster->clients.at[i].loans);
    free(roster->clients.at);
    free(roster->lenders.at);
    *roster = (struct roster){0};
}

const char *roster_state_name(enum member_state state)
{
    static const char *const names[MEMBER_STATES] = {
        [MEMBER_UNKNOWN] = "unknown",   [MEMBER_VANISHED] = "vanished",
        [MEMBER_LENDING] = "lending",   [MEMBER_PAUSED] = "paused",
        [MEMBER_DRAINING] = "draining", [MEMBER_HEALTHY] = "healthy",
        [MEMBER_DEGRADED] = "degraded", [MEMBER_FAILED] = "failed",
    };

    return names[state];
}

struct addr_text roster_host(const struct roster_member *member)
{
    struct addr_text host = {""};

    if (member->addrs.count > 0) {
        host = addr_format(&member->addrs.at[0]);
        *strrchr(host.text, ':') = '\0';
    }
    return host;
}
