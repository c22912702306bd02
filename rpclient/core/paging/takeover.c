#include "rpclient/core/paging/takeover.h"

#include "rpclient/core/paging/paging.h"

#include <assert.h>

enum {
    CHECKED_PAGES_PER_RUN = 16384, /* some tens of microseconds */
    /* The plain counters lead `struct paging_stats`, in the order in which they are saved. */
    COUNTER_BYTES = offsetof(struct paging_stats, read_latency),
};

static_assert(COUNTER_BYTES <= SAVED_COUNTERS * sizeof(uint64_t), "the counters fit");

void takeover_prepare(struct paging *paging, uint64_t seed)
{
    keyring_share(&paging->keyring, &paging->context->state.head->keyring);
    page_map_begin(&paging->map, seed);
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        stretch_save(paging, &paging->stretches[i]);
}

const char *takeover_load(struct paging *paging, uint64_t seed)
{
    const struct state *state = &paging->context->state;

    if (!keyring_resume(&paging->keyring, &state->head->keyring))
        return "the keys of the pages are damaged";
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        if (!stretch_load(paging, &paging->stretches[i]))
            return "the record of a stretch is damaged";
    page_map_resume(&paging->map, seed);
    /* One stretch at most, unless there is damage. Its counts would misjudge health. */
    for (uint32_t i = 0; i < paging->stretch_count; i++)
        if (page_map_was_changing(&paging->map, i))
            stretch_check(paging, &paging->stretches[i]);
    paging->checks_left = paging->stretch_count;
    memcpy(&paging->stats, state->head->counters, COUNTER_BYTES);
    if (state->disk) {
        disk_resume(paging->context->config.disk);
        paging->disk_has_work = true;
    }
    return NULL;
}

void takeover_check_some(struct paging *paging)
{
    for (uint64_t pages = 0; paging->checks_left > 0 && pages < CHECKED_PAGES_PER_RUN;) {
        struct stretch *stretch = &paging->stretches[paging->stretch_count - paging->checks_left--];

        if (!stretch_is_counted(paging, stretch)) {
            stretch_check(paging, stretch);
            pages += stretch->pages;
        }
        /* The planner has been passing over the unchecked ones. */
        if (paging->checks_left == 0)
            context_changed(paging->context);
    }
}

void takeover_save_counters(const struct paging *paging)
{
    uint64_t *saved = paging->context->state.head->counters;

    if (memcmp(saved, &paging->stats, COUNTER_BYTES) != 0)
        memcpy(saved, &paging->stats, COUNTER_BYTES);
}
