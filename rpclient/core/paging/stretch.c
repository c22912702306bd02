#include "rpclient/core/paging/stretch.h"

#include "rpclient/core/paging/paging.h"

enum {
    SAMPLE_STEP_PAGES = 64,
    LENDER_PAGE_OVERHEAD_BYTES = 32,
};

/* A successor breaks off any forward. */
static holder_set unsettled_for_successor(const struct stretch *stretch)
{
    return stretch->unsettled |
           (stretch->fill.kind == FILL_FORWARD ? holder_bit(stretch->fill.target) : 0);
}

void stretch_save(const struct paging *paging, const struct stretch *stretch)
{
    struct saved_stretch saved = {
        .on_disk = stretch->on_disk,
        .damaged = stretch->damaged,
        .unsettled = unsettled_for_successor(stretch),
        .unswept = stretch->unswept,
        .unverified = stretch->unverified,
        .foreign = stretch->foreign,
    };

    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct holder *holder = &stretch->holders[i];

        saved.holders[i] = (struct saved_holder){.ticket = holder->ticket,
                                                 .lease = holder->lease,
                                                 .lender = holder->session,
                                                 .mirror = holder->mirror};
    }
    checkpoint_save(&paging->context->state.stretches[stretch->index], &saved,
                    LABEL_STRETCH + stretch->index);
}

bool stretch_load(const struct paging *paging, struct stretch *stretch)
{
    struct saved_stretch saved;

    if (!checkpoint_load(&paging->context->state.stretches[stretch->index], &saved,
                         LABEL_STRETCH + stretch->index))
        return false;
    for (unsigned i = 0; i < HOLDERS; i++) {
        const struct saved_holder *holder = &saved.holders[i];

        stretch->holders[i] =
            (struct holder){holder->lease, holder->lender, holder->mirror, holder->ticket};
    }
    stretch->on_disk = saved.on_disk;
    stretch->damaged = saved.damaged;
    stretch->unsettled = saved.unsettled;
    stretch->unswept = saved.unswept;
    stretch->unverified = saved.unverified;
    stretch->foreign = saved.foreign;
    stretch->unchecked = true;
    return true;
}

void stretch_check(struct paging *paging, struct stretch *stretch)
{
    struct context *context = paging->context;

    if (!stretch->unchecked)
        return;
    stretch->unchecked = false;
    if (page_map_check(&paging->map, stretch->index, stretch_held(stretch)))
        return;
    context_blame(context, CAUSE_DIAGNOSIS,
                  "the page map of stretch %u was damaged when this process took over; check this "
                  "host's RAM",
                  stretch->index);
    if (paging->damaged_stretches++ == 0)
        io_log(context->io, LEVEL_ERROR, "%s. Pages that it cannot vouch for will read as errors",
               context->cause.text);
    stretch_changed(paging, stretch);
}

bool stretch_is_counted(const struct paging *paging, const struct stretch *stretch)
{
    return !stretch->unchecked || page_map_is_empty(&paging->map, stretch->index);
}

void stretch_changed(struct paging *paging, struct stretch *stretch)
{
    stretch_save(paging, stretch);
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

void stretch_promote(const struct paging *paging, struct stretch *stretch, unsigned index)
{
    stretch->holders[index].mirror = false;
    stretch_save(paging, stretch);
}

void stretch_forget(struct paging *paging, struct stretch *stretch, unsigned index)
{
    holder_set others = holder_others(index);

    if (stretch->fill.source == index || stretch->fill.target == index)
        stretch_cancel_fill(paging, stretch);
    if (!stretch_is_counted(paging, stretch))
        stretch_check(paging, stretch);
    /* The map goes first: it must never name a holder that the saved stretch lacks. */
    page_map_forget(&paging->map, stretch->index, holder_bit(index));
    stretch->damaged &= others;
    stretch->unsettled &= others;
    stretch->unswept &= others;
    stretch->unverified &= others;
    stretch->foreign &= others;
    stretch->refused &= others;
    if (index == DISK)
        stretch->on_disk = false;
    else
        stretch->holders[index] = (struct holder){0};
    stretch_changed(paging, stretch);
}

unsigned fills_count(const struct paging *paging)
{
    unsigned count = 0;

    for (unsigned i = 0; i < FILLS_MAX; i++)
        count += paging->filling[i] != NULL;
    return count;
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
    if (!(holders & ~stretch->unswept))
        return;
    stretch->unswept |= holders;
    stretch_changed(paging, stretch);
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
    holder_set damaged = stretch->damaged & partial;
    holder_set foreign = stretch->foreign & (partial | stretch->unverified);

    if (damaged == stretch->damaged && foreign == stretch->foreign)
        return;
    stretch->damaged = damaged;
    stretch->foreign = foreign;
    stretch_save(paging, stretch);
}

static uint32_t used_pages(const struct paging *paging, const struct stretch *stretch)
{
    return page_map_count(&paging->map, stretch->index, ALL_HOLDERS, 0);
}

void stretch_sample(const struct paging *paging, struct stretch *stretch, unsigned units)
{
    stretch->sampled_units += units;
    if (++stretch->sampled_pages % SAMPLE_STEP_PAGES != 0)
        return;

    uint32_t kept_pages = used_pages(paging, stretch) + SAMPLE_STEP_PAGES;

    while (stretch->sampled_pages > kept_pages) {
        stretch->sampled_pages /= 2;
        stretch->sampled_units /= 2;
    }
}

uint64_t stretch_contents_bytes(const struct paging *paging, const struct stretch *stretch)
{
    const struct paging_stats *stats = &paging->stats;
    uint64_t sealed = stats->sealed_pages ? stats->sealed_bytes / stats->sealed_pages : PAGE_BYTES;

    if (stretch->sampled_pages > 0)
        sealed = (uint64_t)stretch->sampled_units * UNIT_BYTES / stretch->sampled_pages + TAG_BYTES;
    return used_pages(paging, stretch) *
           (min_u64(sealed, SEALED_MAX_BYTES) + LENDER_PAGE_OVERHEAD_BYTES);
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
