/*
 * Filling a holder with the pages that it lacks, by having another lender forward them, or failing
 * that by copying them through the client (errand.c).
 *
 * When a forward starts, the pages that the source has and the target lacks are marked. Both take
 * every write meanwhile, and a write clears its page's mark. So when the source reports that it
 * has sent all it holds, the target has each page that is still marked, in its current version.
 */
#include "rpclient/state.h"

#define RETRY_PAUSE (250 * MILLISECOND)

enum {
    /* The first failure is most often a target that has died, and is about to be replaced. */
    FORWARD_ATTEMPTS = 2,
};

/* The place in the client's list that holds `stretch`, or NULL. */
static struct stretch **place_of(struct client *client, const struct stretch *stretch)
{
    for (unsigned i = 0; i < FILLS_MAX; i++)
        if (client->filling[i] == stretch)
            return &client->filling[i];
    return NULL;
}

static void begin(struct client *client, struct stretch *stretch, enum fill_kind kind,
                  unsigned source, unsigned target)
{
    struct fill *fill = &stretch->fill;

    *place_of(client, NULL) = stretch;
    fill->kind = kind;
    fill->source = (uint8_t)source;
    fill->target = (uint8_t)target;
    fill->serial++;
    fill->next_page = stretch->index * client->map.stretch_pages;
    fill->errands = 0;
}

static void end(struct client *client, struct stretch *stretch)
{
    *place_of(client, stretch) = NULL;
    stretch->fill.kind = FILL_NONE;
    client_changed(client);
}

void fill_cancel(struct client *client, struct stretch *stretch)
{
    if (stretch->fill.kind == FILL_FORWARD)
        stretch->exposed |= holder_bit(stretch->fill.target);
    if (stretch->fill.kind != FILL_NONE)
        end(client, stretch);
}

void fill_postpone(struct client *client, struct stretch *stretch)
{
    fill_cancel(client, stretch);
    stretch->fill.retry_at_ns = client->now + RETRY_PAUSE;
}

static bool can_forward(const struct holder *holder)
{
    return holder->state == HOLDER_HELD && peer_answers(holder->peer) &&
           !(holder->peer->faults & FAULT_READS_STALL) && holder->peer->control == CONTROL_UP;
}

/* The holder with the most to give, or -1. One that is leaving does the work if it can. */
static int choose_source(const struct client *client, const struct stretch *stretch,
                         unsigned target)
{
    uint64_t best_score = 0;
    int best = -1;

    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct holder *holder = &stretch->holders[i];
        uint64_t pages =
            page_map_count(&client->map, stretch->index, holder_bit(i), holder_bit(target));
        uint64_t score = 2 * pages + (pages && holder->notice != NOTICE_NONE);

        if (can_forward(holder) && !(stretch->foreign & holder_bit(i)) && score > best_score) {
            best_score = score;
            best = (int)i;
        }
    }
    return best;
}

static void forward(struct client *client, struct stretch *stretch, unsigned source,
                    unsigned target)
{
    struct holder *from = &stretch->holders[source], *to = &stretch->holders[target];
    begin(client, stretch, FILL_FORWARD, source, target);

    struct message order = {
        .type = MSG_FORWARD,
        .lease = from->lease,
        .serial = stretch->fill.serial,
        .target = to->peer->incarnation,
        .target_lease = to->lease,
        .ticket = to->ticket,
    };

    addr_list_add(&order.addrs, &to->peer->addr);
    for (unsigned i = 0; i < to->peer->addrs.count; i++)
        addr_list_add(&order.addrs, &to->peer->addrs.at[i]);
    peer_send(from->peer, &order);
    page_map_mark(&client->map, stretch->index, holder_bit(source), holder_bit(target));

    /* A discard that left without a fence may be followed by the page that it discards. */
    if (stretch->littered & holder_bit(source) || discard_in_flight(client, stretch))
        stretch->littered |= holder_bit(target);
    if (stretch->damaged & holder_bit(source))
        stretch->damaged |= holder_bit(target);
}

void fill_plan(struct client *client, struct stretch *stretch, holder_set keepers)
{
    struct fill *fill = &stretch->fill;

    if ((fill->kind == FILL_FORWARD && !can_forward(&stretch->holders[fill->source])) ||
        !(stretch_writable(client, stretch) & holder_bit(fill->target)))
        fill_cancel(client, stretch);
    if (fill->kind != FILL_NONE || !place_of(client, NULL) || client->now < fill->retry_at_ns)
        return;
    if (stretch->unverified & stretch_writable(client, stretch)) {
        unsigned target = holder_first(stretch->unverified & stretch_writable(client, stretch));

        begin(client, stretch, FILL_VERIFY, target, target);
        return;
    }
    /* The last target goes last, so that one that cannot be filled does not starve another. */
    for (unsigned i = 1; i <= DISK + 1; i++) {
        unsigned target = (fill->target + i) % (DISK + 1);

        if (!(keepers & holder_bit(target)) ||
            page_map_count(&client->map, stretch->index, stretch_sources(client, stretch),
                           holder_bit(target)) == 0)
            continue;

        int source = target == DISK ? -1 : choose_source(client, stretch, target);

        if (source >= 0 && fill->failures < FORWARD_ATTEMPTS &&
            !(stretch->damaged & holder_bit(target)))
            forward(client, stretch, (unsigned)source, target);
        else
            begin(client, stretch, FILL_COPY, target, target);
        return;
    }
    fill->failures = 0;
    stretch->damaged &= stretch_partial(client, stretch);
    stretch->foreign &= stretch_partial(client, stretch) | stretch->unverified;
    if (keepers & stretch->littered) {
        unsigned target = holder_first(keepers & stretch->littered);

        begin(client, stretch, FILL_SWEEP, target, target);
    }
}

void fill_passed(struct client *client, struct stretch *stretch)
{
    struct fill *fill = &stretch->fill;

    if (fill->kind == FILL_SWEEP)
        stretch->littered &= holder_others(fill->target);
    else if (fill->kind == FILL_VERIFY)
        stretch->unverified &= holder_others(fill->target);
    else if (page_map_count(&client->map, stretch->index, ALL_HOLDERS, holder_bit(fill->target)))
        fill->retry_at_ns = client->now + RETRY_PAUSE;
    fill_cancel(client, stretch);
}

void fill_reported(struct client *client, struct stretch *stretch, unsigned index,
                   const struct message *report)
{
    struct fill *fill = &stretch->fill;

    if (fill->kind != FILL_FORWARD || fill->source != index || fill->serial != report->serial)
        return;
    if (!(report->flags & FLAG_FAILED)) {
        end(client, stretch);
        page_map_settle(&client->map, stretch->index, holder_bit(index), holder_bit(fill->target));
        fill->failures = 0;
        return;
    }
    fill_postpone(client, stretch);
    if (++fill->failures == FORWARD_ATTEMPTS)
        io_log(client->io, LEVEL_WARNING,
               "lender %s cannot send pages to lender %s (%s); relaying them",
               stretch->holders[index].peer->name, stretch->holders[fill->target].peer->name,
               report->text);
}
