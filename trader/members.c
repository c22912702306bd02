#include "trader/members.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

/* Time to connect again, as after a takeover or a change of address. */
#define RECONNECT_NS (3 * SECOND)
/* How late a refresh may be. */
#define LATENESS_NS (2 * SECOND)
#define REMEMBER_NS (3600 * SECOND)

enum {
    FIRST_CAPACITY = 16,
};

struct member {
    struct message said; /* its latest. For a BORROWER, with every lender that has named it */
    uint64_t heard_at_ns, vanishes_at_ns;
    bool is_cut_off;                             /* its connection has closed since then */
    uint64_t named_until_ns[LOOKUP_EXCLUDE_MAX]; /* of a BORROWER, by each of its lenders */
};

/* All that a search reads, so that a pass over the table stays in the processor's cache. */
struct member_slot {
    struct member *member; /* NULL, and the rest zero, if it is vacant */
    uint64_t incarnation, name_hash;
    uint64_t forget_at_ns;
    const struct conn *conn; /* only ever compared */
};

static void vacate(struct member_slot *slot)
{
    free(slot->member);
    *slot = (struct member_slot){0};
}

void members_destroy(struct members *members)
{
    for (uint32_t i = 0; i < members->slot_count; i++)
        vacate(&members->slots[i]);
    free(members->slots);
}

static void sweep(struct members *members, uint64_t now)
{
    if (now < members->sweep_at_ns)
        return;
    members->sweep_at_ns = now + SECOND;
    for (uint32_t i = 0; i < members->slot_count; i++)
        if (members->slots[i].member && members->slots[i].forget_at_ns <= now)
            vacate(&members->slots[i]);
}

static struct member_slot *find(const struct members *members, uint64_t incarnation)
{
    for (uint32_t i = 0; i < members->slot_count; i++)
        if (members->slots[i].incarnation == incarnation)
            return &members->slots[i];
    return NULL;
}

/* Whether `fresh` is from the same daemon, restarted. Namesakes may well run side by side. */
static bool succeeds(const struct message *fresh, const struct member *member, uint64_t now)
{
    const struct message *old = &member->said;
    bool has_stopped = member->is_cut_off || now >= member->vanishes_at_ns;

    if ((fresh->type == MSG_ADVERTISE) != (old->type == MSG_ADVERTISE) ||
        strcmp(fresh->name, old->name) != 0)
        return false;
    if (fresh->type == MSG_ADVERTISE)
        return has_stopped || (addr_equal(&fresh->addrs.at[0], &old->addrs.at[0]) &&
                               strcmp(fresh->domain, old->domain) == 0);
    if (fresh->identity != old->identity)
        return false;
    /* A lender's word may be older than the client's own. */
    return has_stopped ||
           (fresh->seat == old->seat && (fresh->type == MSG_REPORT || old->type == MSG_BORROWER));
}

static struct member_slot *add_slot(struct members *members)
{
    if (members->slot_count == MEMBERS_MAX)
        return NULL;
    if (members->slot_count == members->capacity) {
        uint32_t capacity = members->capacity ? 2 * members->capacity : FIRST_CAPACITY;
        struct member_slot *slots = reallocarray(members->slots, capacity, sizeof(*slots));

        if (!slots)
            return NULL;
        members->slots = slots;
        members->capacity = capacity;
    }
    members->slots[members->slot_count] = (struct member_slot){0};
    return &members->slots[members->slot_count++];
}

/* The vanished give way to the living. */
static struct member_slot *longest_vanished(const struct members *members, uint64_t now)
{
    struct member_slot *oldest = NULL;

    for (uint32_t i = 0; i < members->slot_count; i++) {
        struct member_slot *slot = &members->slots[i];

        if (slot->member->vanishes_at_ns <= now &&
            (!oldest || slot->forget_at_ns < oldest->forget_at_ns))
            oldest = slot;
    }
    return oldest;
}

static struct member_slot *choose_slot(struct members *members, const struct message *fresh,
                                       uint64_t name_hash, uint64_t now)
{
    struct member_slot *vacant = NULL;

    for (uint32_t i = 0; i < members->slot_count; i++) {
        struct member_slot *slot = &members->slots[i];

        if (!slot->member)
            vacant = vacant ? vacant : slot;
        else if (slot->name_hash == name_hash && succeeds(fresh, slot->member, now))
            return slot;
    }
    if (!vacant)
        vacant = add_slot(members);
    return vacant ? vacant : longest_vanished(members, now);
}

/* Returns NULL if there is no room. */
static struct member_slot *admit(struct members *members, const struct message *fresh, uint64_t now)
{
    uint64_t name_hash = XXH3_64bits(fresh->name, strlen(fresh->name));
    struct member_slot *slot = choose_slot(members, fresh, name_hash, now);
    struct member *member = slot ? calloc(1, sizeof(*member)) : NULL;

    if (!member)
        return NULL;
    vacate(slot);
    member->said.type = fresh->type;
    *slot = (struct member_slot){
        .member = member, .incarnation = fresh->incarnation, .name_hash = name_hash};
    return slot;
}

/* A lifetime covers three refreshes, and the first to be missed is news. */
static uint64_t patience_ns(const struct message *message)
{
    uint64_t lifetime_ns = max_u64(message->lifetime_ns, LIFETIME_MIN_NS);

    return min_u64(lifetime_ns, min_u64(lifetime_ns / 3, LIFETIME_MAX_NS) + LATENESS_NS);
}

static void hear_from(struct member_slot *slot, const struct conn *conn,
                      const struct message *message, uint64_t now)
{
    struct member *member = slot->member;

    member->said = *message;
    member->heard_at_ns = now;
    member->vanishes_at_ns = now + patience_ns(message);
    member->is_cut_off = false;
    slot->forget_at_ns = member->vanishes_at_ns + REMEMBER_NS;
    slot->conn = conn;
}

/* Leaves out `lender`, and those that have stopped naming this client. */
static void prune_lenders(struct member *member, uint64_t lender, uint64_t now)
{
    struct id_list *lenders = &member->said.lenders;
    uint8_t kept = 0;

    for (unsigned i = 0; i < lenders->count; i++) {
        if (lenders->at[i] == lender || member->named_until_ns[i] <= now)
            continue;
        lenders->at[kept] = lenders->at[i];
        member->named_until_ns[kept++] = member->named_until_ns[i];
    }
    lenders->count = kept;
}

/* Nobody can tell whether such a client has stopped or died, so it never counts as vanished. */
static void hear_of(struct member_slot *slot, const struct message *message, uint64_t now)
{
    struct member *member = slot->member;
    struct message *said = &member->said;
    uint64_t until_ns = now + patience_ns(message);

    name_copy(said->name, message->name);
    said->incarnation = message->incarnation;
    said->identity = message->identity;
    said->seat = message->seat;
    said->addrs = message->addrs;
    prune_lenders(member, message->target, now);
    if (said->lenders.count < ARRAY_LEN(said->lenders.at)) {
        member->named_until_ns[said->lenders.count] = until_ns;
        said->lenders.at[said->lenders.count++] = message->target;
    }
    member->heard_at_ns = now;
    member->vanishes_at_ns = slot->forget_at_ns = max_u64(slot->forget_at_ns, until_ns);
}

bool members_hear(struct members *members, const struct conn *conn, const struct message *message,
                  uint64_t now)
{
    if (message->incarnation == 0)
        return true;
    sweep(members, now);

    struct member_slot *slot = find(members, message->incarnation);

    if (!slot)
        slot = admit(members, message, now);
    if (!slot)
        return false;
    if (message->type != MSG_BORROWER)
        hear_from(slot, conn, message, now);
    else if (slot->member->said.type == MSG_BORROWER)
        hear_of(slot, message, now);
    return true;
}

void members_withdraw(struct members *members, uint64_t incarnation)
{
    struct member_slot *slot = find(members, incarnation);

    if (slot)
        vacate(slot);
}

void members_closed(struct members *members, const struct conn *conn, uint64_t now)
{
    for (uint32_t i = 0; i < members->slot_count; i++) {
        struct member_slot *slot = &members->slots[i];

        if (slot->conn != conn)
            continue;
        slot->conn = NULL;
        slot->member->is_cut_off = true;
        slot->member->vanishes_at_ns = min_u64(slot->member->vanishes_at_ns, now + RECONNECT_NS);
    }
}

static struct message describe(const struct member *member, uint64_t now)
{
    struct message entry = member->said;
    bool is_lender = entry.type == MSG_ADVERTISE;

    entry.type = is_lender ? MSG_ADVERT : MSG_CLIENT;
    entry.flags = (entry.flags | FLAG_SURVEY) & ~(uint32_t)FLAG_EXPIRED;
    entry.age_ns = excess(now, member->heard_at_ns);
    if (now >= member->vanishes_at_ns)
        entry.state = MEMBER_VANISHED;
    if (is_lender && entry.age_ns >= advert_lifetime_ns(&entry))
        entry.flags |= FLAG_EXPIRED;
    if (is_lender)
        entry.orphans.count = 0;
    entry.lifetime_ns = entry.identity = 0;
    return entry;
}

uint32_t members_survey(const struct members *members, uint32_t cursor, uint64_t now,
                        member_fn *give, void *user)
{
    for (unsigned given = 0; cursor < members->slot_count && given < MEMBERS_PER_PAGE; cursor++) {
        const struct member_slot *slot = &members->slots[cursor];

        if (now < slot->forget_at_ns) {
            struct message entry = describe(slot->member, now);

            give(user, &entry);
            given++;
        }
    }
    return cursor < members->slot_count ? cursor : 0;
}
