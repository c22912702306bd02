#include "rpsrvd/core/lending/room.h"

#include "rpsrvd/core/lending/lending.h"

#define REVIEW_INTERVAL (20 * SECOND)
#define EXPECTED_FOR    (20 * SECOND)
#define TELL_INTERVAL   SECOND
/* Less than this to spare is not worth a client's trying again. */
#define WORKING_BYTES (64 * KIB)

static struct quota *quota_of(struct borrower *borrower)
{
    return &borrower->session.quota;
}

static uint64_t whole_pages(uint64_t bytes)
{
    return (bytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
}

static uint64_t contents_bytes(const struct borrower *borrower)
{
    return max_u64(borrower->session.quota.used_bytes, borrower->room.expected_bytes);
}

static uint64_t needed_bytes(const struct borrower *borrower)
{
    return whole_pages(contents_bytes(borrower) + borrower->room.reserve_bytes);
}

/* It grows by this much more than it needs, and has to have over 1.5 times that to shrink. */
static uint64_t step_bytes(const struct borrower *borrower, uint64_t used_bytes)
{
    return used_bytes / 16 + borrower->room.reserve_bytes / 8;
}

static void set_alarm(struct borrower *borrower)
{
    struct quota *quota = quota_of(borrower);

    quota->alarm_bytes = borrower->room.stunted
                             ? UINT64_MAX
                             : excess(quota->granted_bytes, borrower->room.reserve_bytes);
}

static void set_granted(struct borrower *borrower, uint64_t bytes)
{
    struct quota *quota = quota_of(borrower);

    borrower->lending->leased_bytes += bytes - quota->granted_bytes;
    borrower->leased_bytes += bytes - quota->granted_bytes;
    borrower->lending->rooms_changed = true;
    quota->granted_bytes = bytes;
    set_alarm(borrower);
}

/* Returns whether it had more. `to_offer` is false for room that the host has asked for. */
static bool shrink(struct borrower *borrower, uint64_t bytes, bool to_offer)
{
    uint64_t freed_bytes = excess(quota_of(borrower)->granted_bytes, whole_pages(bytes));

    if (freed_bytes == 0)
        return false;
    set_granted(borrower, whole_pages(bytes));
    if (to_offer)
        advert_released(borrower->lending, freed_bytes);
    advert_secure(borrower->lending, borrower->lending->leased_bytes);
    return true;
}

static bool tighten_others(struct lending *lending, const struct borrower *spared)
{
    bool any = false;

    list_for_each (at, &lending->borrowers) {
        struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower != spared)
            any |= shrink(borrower, needed_bytes(borrower), true);
    }
    return any;
}

bool rooms_tighten(struct lending *lending)
{
    return tighten_others(lending, NULL);
}

static const char *try_growth(struct borrower *borrower, uint64_t least_bytes, uint64_t most_bytes)
{
    uint64_t granted_bytes = quota_of(borrower)->granted_bytes;
    uint64_t more_bytes = excess(whole_pages(most_bytes), granted_bytes);
    const char *refusal =
        more_bytes ? advert_admit_some(borrower->lending,
                                       excess(whole_pages(least_bytes), granted_bytes), &more_bytes)
                   : NULL;

    if (!refusal && more_bytes)
        set_granted(borrower, granted_bytes + more_bytes);
    return refusal;
}

/* To `least_bytes` or not at all, and on to a step beyond `wanted_bytes` as far as it can. */
static const char *grow(struct borrower *borrower, uint64_t least_bytes, uint64_t wanted_bytes)
{
    uint64_t most_bytes =
        max_u64(wanted_bytes + step_bytes(borrower, quota_of(borrower)->used_bytes), least_bytes);

    if (quota_of(borrower)->granted_bytes >= max_u64(least_bytes, wanted_bytes))
        return NULL;

    const char *refusal = try_growth(borrower, least_bytes, most_bytes);

    if (quota_of(borrower)->granted_bytes < max_u64(least_bytes, wanted_bytes) &&
        tighten_others(borrower->lending, borrower))
        refusal = try_growth(borrower, least_bytes, max_u64(least_bytes, wanted_bytes));
    return refusal;
}

static void top_up(struct borrower *borrower, uint64_t more_bytes)
{
    uint64_t wanted_bytes =
        max_u64(needed_bytes(borrower),
                quota_of(borrower)->used_bytes + more_bytes + borrower->room.reserve_bytes);

    grow(borrower, 0, wanted_bytes);
    borrower->room.stunted = quota_of(borrower)->granted_bytes < wanted_bytes;
    set_alarm(borrower);
}

void room_crowded(struct page_session *session, uint64_t more_bytes)
{
    struct borrower *borrower = container_of(session, struct borrower, session);

    if (more_bytes > 0)
        top_up(borrower, more_bytes);
    borrower->lending->rooms_changed = true;
}

/* No stretch can take more than this, whatever its client claims. */
static uint64_t within_reason(uint64_t bytes, const struct message *request)
{
    return min_u64(bytes, request->pages * store_charge(PAGE_UNITS));
}

static uint64_t reserve_of(const struct message *request)
{
    return max_u64(within_reason(request->reserve_bytes, request), 1);
}

const char *room_admit(struct borrower *borrower, const struct message *request)
{
    uint64_t contents = contents_bytes(borrower) + within_reason(request->bytes, request);
    uint64_t wanted_bytes = contents + borrower->room.reserve_bytes + reserve_of(request);
    const char *refusal = advert_closed(borrower->lending);

    if (refusal)
        return refusal;
    if (request->flags & FLAG_URGENT)
        return grow(borrower, min_u64(contents + WORKING_BYTES, wanted_bytes), wanted_bytes);
    return grow(borrower, wanted_bytes, wanted_bytes);
}

void room_join(struct lease *lease, const struct message *request)
{
    struct borrower *borrower = lease->owner;
    struct room *room = &borrower->room;

    lease->reserve_bytes = reserve_of(request);
    room->leases++;
    room->reserve_bytes += lease->reserve_bytes;
    if (request->bytes > 0) {
        room->expected_bytes = contents_bytes(borrower) + within_reason(request->bytes, request);
        room->expected_until_ns = borrower->lending->context->now + EXPECTED_FOR;
    }
    borrower->lending->rooms_changed = true;
    set_alarm(borrower);
}

/* A client that leaves of its own accord may be making room for its other stretches. */
void room_leave(struct lease *lease)
{
    struct borrower *borrower = lease->owner;
    struct room *room = &borrower->room;
    struct quota *quota = quota_of(borrower);
    uint64_t rest_bytes = excess(quota->granted_bytes, lease_bytes(lease));

    room->leases--;
    room->reserve_bytes -= lease->reserve_bytes;
    room->expected_bytes = excess(room->expected_bytes, store_charge_of(&lease->region.keyspace));
    if (room->leases == 0) {
        shrink(borrower, 0, !lease->pressed);
        *room = (struct room){0};
        *quota = (struct quota){0};
    } else if (lease->notice != NOTICE_NONE) {
        shrink(borrower,
               max_u64(min_u64(rest_bytes, needed_bytes(borrower)), quota->used_bytes + 1),
               !lease->pressed);
    }
    borrower->lending->rooms_changed = true;
    set_alarm(borrower);
}

/* It goes by the peak, so that a load that comes and goes keeps its room. */
static void return_surplus(struct borrower *borrower)
{
    struct quota *quota = quota_of(borrower);
    uint64_t now = borrower->lending->context->now;

    if (now < borrower->room.review_at_ns)
        return;

    uint64_t peak_bytes = max_u64(quota->peak_bytes, contents_bytes(borrower));
    uint64_t step = step_bytes(borrower, peak_bytes);
    uint64_t kept_bytes = peak_bytes + borrower->room.reserve_bytes + step;

    if (quota->granted_bytes > whole_pages(kept_bytes + step / 2))
        shrink(borrower, kept_bytes, true);
    quota->peak_bytes = quota->used_bytes;
    borrower->room.review_at_ns = now + REVIEW_INTERVAL;
}

static void tell(struct borrower *borrower)
{
    struct room *room = &borrower->room;
    const struct quota *quota = quota_of(borrower);
    uint64_t now = borrower->lending->context->now,
             advert = advert_admissible_bytes(borrower->lending);
    uint32_t flags = (room->stunted ? FLAG_FAILED : 0U) | (quota->refused ? FLAG_FULL : 0U);
    bool is_news = flags != room->told.flags || quota->granted_bytes != room->told.granted_bytes;
    bool is_update =
        quota->used_bytes != room->told.used_bytes || advert != room->told.advert_bytes;

    if (!is_news && !(is_update && now >= room->told.at_ns + TELL_INTERVAL))
        return;
    room->told.flags = flags;
    room->told.granted_bytes = quota->granted_bytes;
    room->told.used_bytes = quota->used_bytes;
    room->told.advert_bytes = advert;
    room->told.at_ns = now;
    remote_send(
        &borrower->session.remote,
        &(struct message){.type = MSG_ROOM,
                          .flags = flags,
                          .bytes = advert,
                          .leased_bytes = quota->granted_bytes,
                          .stored_bytes = quota->stored_bytes,
                          .reserve_bytes = excess(quota->granted_bytes, quota->used_bytes)});
}

void room_tell_again(struct borrower *borrower)
{
    borrower->room.told.granted_bytes = 0;
    borrower->lending->rooms_changed = true;
}

static void room_run(struct borrower *borrower)
{
    struct quota *quota = quota_of(borrower);
    struct room *room = &borrower->room;

    if (borrower->lending->context->now >= room->expected_until_ns)
        room->expected_bytes = 0;
    top_up(borrower, 0);
    return_surplus(borrower);
    /* A refusal is always told, even if the room has come since. */
    if (quota->refused && room->told.flags & FLAG_FULL &&
        quota->granted_bytes >= quota->used_bytes + (room->stunted ? WORKING_BYTES : 0)) {
        grow(borrower, 0, quota->used_bytes + store_charge(PAGE_UNITS));
        quota->refused = quota->granted_bytes < quota->used_bytes + store_charge(PAGE_UNITS);
    }
}

void rooms_run(struct lending *lending)
{
    list_for_each (at, &lending->borrowers)
        if (container_of(at, struct borrower, link)->room.leases > 0)
            room_run(container_of(at, struct borrower, link));
    list_for_each (at, &lending->borrowers)
        if (container_of(at, struct borrower, link)->room.leases > 0)
            tell(container_of(at, struct borrower, link));
    lending->rooms_changed = false;
}
