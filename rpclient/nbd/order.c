#include "rpclient/nbd/order.h"

#include <string.h>

void order_init(struct order *order)
{
    list_init(&order->claims);
    memset(order->buckets, 0, sizeof(order->buckets));
}

static bool overlap(const struct claim *a, const struct claim *b)
{
    return max_u64(a->first, b->first) < min_u64(a->end, b->end);
}

static uint32_t bucket_count(const struct claim *claim)
{
    return (uint32_t)min_u64(claim->end - claim->first, ORDER_BUCKETS);
}

void order_claim(struct order *order, struct claim *claim, uint32_t first, uint32_t end)
{
    bool contended = false;

    *claim = (struct claim){.first = first, .end = end};
    for (uint32_t i = 0; i < bucket_count(claim); i++)
        contended |= order->buckets[(first + i) % ORDER_BUCKETS]++ > 0;

    if (contended) {
        list_for_each (at, &order->claims) {
            struct claim *earlier = container_of(at, struct claim, link);

            if (overlap(earlier, claim)) {
                earlier->blocked++;
                claim->blockers++;
            }
        }
    }
    list_append(&order->claims, &claim->link);
}

void order_release(struct order *order, struct claim *claim, void (*unblocked)(struct claim *))
{
    for (uint32_t i = 0; i < bucket_count(claim); i++)
        order->buckets[(claim->first + i) % ORDER_BUCKETS]--;

    for (struct list *at = claim->link.next; claim->blocked > 0; at = at->next) {
        struct claim *later = container_of(at, struct claim, link);

        if (!overlap(claim, later))
            continue;
        claim->blocked--;
        if (--later->blockers == 0)
            unblocked(later);
    }
    list_remove(&claim->link);
}
