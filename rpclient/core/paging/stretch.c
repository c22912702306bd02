#include "rpclient/core/paging/stretch.h"

#include "rpclient/core/paging/paging.h"

void stretch_changed(struct paging *paging, struct stretch *stretch)
{
    context_changed(paging->context);
    if (stretch->changed)
        return;
    stretch->changed = true;
    stretch->next_changed = paging->first_changed;
    paging->first_changed = stretch->index + 1;
}

struct stretch *stretch_next_changed(struct paging *paging)
{
    if (paging->first_changed == 0)
        return NULL;

    struct stretch *stretch = &paging->stretches[paging->first_changed - 1];

    paging->first_changed = stretch->next_changed;
    stretch->changed = false;
    return stretch;
}

void stretch_attach(struct paging *paging, struct stretch *stretch, unsigned index,
                    struct holder holder)
{
    stretch->holders[index] = holder;
    stretch->partial |= holder_bit(index);
    stretch_changed(paging, stretch);
}

void stretch_attach_disk(struct paging *paging, struct stretch *stretch)
{
    stretch->on_disk = true;
    stretch_changed(paging, stretch);
}

void stretch_promote(struct stretch *stretch, unsigned index)
{
    stretch->holders[index].mirror = false;
}

void stretch_forget(struct paging *paging, struct stretch *stretch, unsigned index)
{
    holder_set others = holder_others(index);

    if (stretch->fill.source == index || stretch->fill.target == index)
        stretch_cancel_fill(paging, stretch);
    page_map_forget(&paging->map, stretch->index, holder_bit(index));
    stretch->damaged &= others;
    stretch->unsettled &= others;
    stretch->unswept &= others;
    stretch->unverified &= others;
    stretch->foreign &= others;
    if (index == DISK)
        stretch->on_disk = false;
    else
        stretch->holders[index] = (struct holder){0};
    stretch_changed(paging, stretch);
}

void stretch_end_fill(struct paging *paging, struct stretch *stretch)
{
    for (unsigned i = 0; i < FILLS_MAX; i++)
        if (paging->filling[i] == stretch)
            paging->filling[i] = NULL;
    stretch->fill.kind = FILL_NONE;
    stretch_changed(paging, stretch);
}

void stretch_cancel_fill(struct paging *paging, struct stretch *stretch)
{
    if (stretch->fill.kind == FILL_FORWARD)
        stretch->unsettled |= holder_bit(stretch->fill.target);
    if (stretch->fill.kind != FILL_NONE)
        stretch_end_fill(paging, stretch);
}

/* A fill that is under way must learn of it too. */
void stretch_note_unswept(struct paging *paging, uint32_t page, holder_set holders)
{
    struct stretch *stretch = paging_stretch_of(paging, page);
    struct fill *fill = &stretch->fill;

    if (fill->kind == FILL_FORWARD && holders & holder_bit(fill->source))
        holders |= holder_bit(fill->target);
    if (fill->kind == FILL_SWEEP && holders & holder_bit(fill->target))
        fill->next_page = (uint32_t)min_u64(fill->next_page, page);
    if (holders & ~stretch->unswept)
        stretch_changed(paging, stretch);
    stretch->unswept |= holders;
}

void stretch_distrust(struct paging *paging, struct stretch *stretch)
{
    stretch_cancel_fill(paging, stretch);
    stretch->unverified = stretch->foreign = stretch_held(stretch);
    stretch->damaged |= stretch_lenders(stretch);
    stretch->unswept |= stretch_lenders(stretch);
    stretch_changed(paging, stretch);
}

void stretch_review(const struct paging *paging, struct stretch *stretch)
{
    stretch->partial = stretch_partial(paging, stretch);
}

void stretch_trust_whole(const struct paging *paging, struct stretch *stretch)
{
    holder_set partial = stretch_partial(paging, stretch);

    stretch->damaged &= partial;
    stretch->foreign &= partial | stretch->unverified;
}

uint32_t stretch_missing_pages(const struct paging *paging, const struct stretch *stretch,
                               unsigned index)
{
    return page_map_count(&paging->map, stretch->index, ALL_HOLDERS, holder_bit(index));
}

holder_set stretch_lenders(const struct stretch *stretch)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++)
        if (stretch->holders[i].session)
            set |= holder_bit(i);
    return set;
}

static holder_set lenders_that_are(const struct paging *paging, const struct stretch *stretch,
                                   enum liveness liveness, unsigned without_faults)
{
    holder_set set = 0;

    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct session *session = paging_session_of(paging, stretch, i);

        if (session && session->liveness == liveness && !(session->faults & without_faults))
            set |= holder_bit(i);
    }
    return set;
}

holder_set stretch_live(const struct paging *paging, const struct stretch *stretch)
{
    return lenders_that_are(paging, stretch, LENDER_LIVE, 0);
}

holder_set stretch_faltering(const struct paging *paging, const struct stretch *stretch,
                             unsigned faults)
{
    return lenders_that_are(paging, stretch, LENDER_FALTERING, faults);
}

static holder_set disk_if(bool condition)
{
    return condition ? holder_bit(DISK) : 0;
}

holder_set stretch_held(const struct stretch *stretch)
{
    return stretch_lenders(stretch) | disk_if(stretch->on_disk);
}

holder_set stretch_partial(const struct paging *paging, const struct stretch *stretch)
{
    holder_set partial = 0;

    for_each_holder (i, stretch_held(stretch))
        if (stretch_missing_pages(paging, stretch, i) > 0)
            partial |= holder_bit(i);
    return partial;
}

holder_set stretch_readable(const struct paging *paging, const struct stretch *stretch)
{
    return stretch_live(paging, stretch) |
           disk_if(stretch->on_disk && paging->disk_state != DISK_STALLED);
}

holder_set stretch_writable(const struct paging *paging, const struct stretch *stretch)
{
    return stretch_live(paging, stretch) | disk_if(stretch->on_disk && paging_disk_works(paging));
}

holder_set stretch_sources(const struct paging *paging, const struct stretch *stretch)
{
    return stretch_readable(paging, stretch) |
           stretch_faltering(paging, stretch, FAULT_READS_STALL);
}

holder_set stretch_targets(const struct paging *paging, const struct stretch *stretch)
{
    holder_set writable = stretch_writable(paging, stretch);

    return writable ? writable : stretch_faltering(paging, stretch, FAULT_WRITES_STALL);
}
