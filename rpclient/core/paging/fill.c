#include "rpclient/core/paging/fill.h"

#include "rpclient/core/paging/paging.h"
#include "rpclient/core/paging/write.h"

#define RETRY_PAUSE (250 * MILLISECOND)

/* An index of `filling`, or FILLS_MAX. */
static unsigned vacant_place(const struct paging *paging)
{
    unsigned place = 0;

    while (place < FILLS_MAX && paging->filling[place])
        place++;
    return place;
}

bool fill_may_begin(const struct paging *paging, const struct stretch *stretch)
{
    return stretch->fill.kind == FILL_NONE && vacant_place(paging) < FILLS_MAX &&
           paging->context->now >= stretch->fill.retry_at_ns;
}

bool fills_are_few(const struct paging *paging)
{
    unsigned count = 0;

    for (unsigned i = 0; i < FILLS_MAX; i++)
        count += paging->filling[i] != NULL;
    return count < FILLS_MAX / 2;
}

static void begin(struct paging *paging, struct stretch *stretch, enum fill_kind kind,
                  unsigned source, unsigned target)
{
    struct fill *fill = &stretch->fill;

    stretch_check(paging, stretch);
    paging->filling[vacant_place(paging)] = stretch;
    fill->kind = kind;
    fill->source = (uint8_t)source;
    fill->target = (uint8_t)target;
    fill->serial++;
    fill->next_page = stretch->index * paging->map.stretch_pages;
    fill->ops = 0;
}

void fill_begin_pass(struct paging *paging, struct stretch *stretch, enum fill_kind kind,
                     unsigned target)
{
    begin(paging, stretch, kind, target, target);
}

void fill_passed(struct paging *paging, struct stretch *stretch)
{
    struct fill *fill = &stretch->fill;

    if (fill->kind == FILL_SWEEP)
        stretch->unswept &= holder_others(fill->target);
    else if (fill->kind == FILL_VERIFY)
        stretch->unverified &= holder_others(fill->target);
    else if (stretch_missing_pages(paging, stretch, fill->target) > 0)
        fill->retry_at_ns = paging->context->now + RETRY_PAUSE;
    stretch_end_fill(paging, stretch);
}

void fill_begin_forward(struct paging *paging, struct stretch *stretch, unsigned source,
                        unsigned target)
{
    begin(paging, stretch, FILL_FORWARD, source, target);
    page_map_mark(&paging->map, stretch->index, holder_bit(source), holder_bit(target));

    /* A discard that left without a fence may be followed by the page that it discards. */
    if (stretch->unswept & holder_bit(source) || write_is_discarding(paging, stretch))
        stretch->unswept |= holder_bit(target);
    if (stretch->damaged & holder_bit(source))
        stretch->damaged |= holder_bit(target);
    stretch_save(paging, stretch);
}

void fill_forwarded(struct paging *paging, struct stretch *stretch)
{
    stretch_end_fill(paging, stretch);
    page_map_settle(&paging->map, stretch->index, holder_bit(stretch->fill.source),
                    holder_bit(stretch->fill.target));
}

void fill_postpone(struct paging *paging, struct stretch *stretch)
{
    stretch_cancel_fill(paging, stretch);
    stretch->fill.retry_at_ns = paging->context->now + RETRY_PAUSE;
}
