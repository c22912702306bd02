/*
 * Filling a holder with the pages that it lacks, by having another lender forward them.
 *
 * When a fill starts, the pages that the source has and the target lacks are marked. Both take
 * every write meanwhile, and a write clears its page's mark. So when the source reports that it
 * has sent all it holds, the target has each page that is still marked, in its current version.
 */
#include "rpclient/state.h"

#include <stdio.h>

#define RETRY_PAUSE SECOND

enum {
    FILLS_MAX = 4,
};

void fill_cancel(struct client *client, struct stretch *stretch)
{
    client->fills -= stretch->fill.active;
    stretch->fill.active = false;
}

static bool can_forward(const struct holder *holder)
{
    return holder->state == HOLDER_HELD && holder->peer->liveness == PEER_LIVE &&
           holder->peer->control == CONTROL_UP;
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

        if (can_forward(holder) && score > best_score) {
            best_score = score;
            best = (int)i;
        }
    }
    return best;
}

static void start(struct client *client, struct stretch *stretch, unsigned source, unsigned target)
{
    struct holder *from = &stretch->holders[source], *to = &stretch->holders[target];
    struct fill *fill = &stretch->fill;
    struct message order = {
        .type = MSG_FORWARD,
        .lease = from->lease,
        .serial = ++fill->serial,
        .target = to->peer->incarnation,
        .target_lease = to->lease,
        .ticket = to->ticket,
    };

    addr_list_add(&order.addrs, &to->peer->addr);
    for (unsigned i = 0; i < to->peer->addrs.count; i++)
        addr_list_add(&order.addrs, &to->peer->addrs.at[i]);
    peer_send(from->peer, &order);
    page_map_mark(&client->map, stretch->index, holder_bit(source), holder_bit(target));
    if (from->notice == NOTICE_STUCK)
        from->notice = NOTICE_GIVEN;
    fill->active = true;
    fill->source = (uint8_t)source;
    fill->target = (uint8_t)target;
    client->fills++;
}

void fill_plan(struct client *client, struct stretch *stretch, holder_set keepers)
{
    struct fill *fill = &stretch->fill;

    if (fill->active && (!can_forward(&stretch->holders[fill->source]) ||
                         !(stretch_live(stretch) & holder_bit(fill->target))))
        fill_cancel(client, stretch);
    if (fill->active || client->fills >= FILLS_MAX || client->now < fill->retry_at_ns)
        return;
    for (unsigned target = 0; target < HOLDERS; target++) {
        int source = keepers & holder_bit(target) ? choose_source(client, stretch, target) : -1;

        if (source >= 0) {
            start(client, stretch, (unsigned)source, target);
            return;
        }
    }
}

void fill_reported(struct client *client, struct stretch *stretch, unsigned index,
                   const struct message *report)
{
    struct fill *fill = &stretch->fill;

    if (!fill->active || fill->source != index || fill->serial != report->serial)
        return;
    fill_cancel(client, stretch);
    if (!(report->flags & FLAG_FAILED)) {
        page_map_settle(&client->map, stretch->index, holder_bit(index), holder_bit(fill->target));
        fill->failures = 0;
        return;
    }
    fill->retry_at_ns = client->now + RETRY_PAUSE;
    /* The first failure is most often a target that has died, and is about to be replaced. */
    if (++fill->failures >= 2) {
        char why[TEXT_BYTES];

        snprintf(why, sizeof(why), "its pages cannot be sent to lender %s: %.90s",
                 stretch->holders[fill->target].peer->name, report->text);
        holder_stuck(client, stretch, index, why);
    }
}
