/*
 * Keeping state in memory that outlives its process, which may be killed at any instruction.
 * One process uses such memory at a time, so only the compiler can reorder what a successor sees.
 */
#pragma once

#include "base/base.h"

/* A successor that sees any store after this sees every store before it. */
static inline void store_fence(void)
{
    __asm__ volatile("" ::: "memory");
}

/* Finds damage, not forgery. It is never 0, and differs for each `label`. */
uint64_t checksum(const void *bytes, size_t size, uint64_t label);

/*
 * A checkpoint holds one value, which changes whole or not at all. It has two copies, of which the
 * spare one is written. Memory of zeros holds no value. `label` tells checkpoints apart, so that
 * one cannot pass for another.
 */
#define CHECKPOINT(type)                                                                           \
    struct {                                                                                       \
        struct checkpoint_head head;                                                               \
        _Alignas(uint64_t) type copies[2];                                                         \
    }

struct checkpoint_head {
    uint64_t sums[2]; /* of each copy, or 0 for the spare one */
};

#define checkpoint_save(point, value, label)                                                       \
    checkpoint_save_bytes(&(point)->head, (point)->copies, 1 ? (value) : (point)->copies,          \
                          sizeof((point)->copies[0]), label)
/* Returns false if it holds no value, or is damaged. */
#define checkpoint_load(point, value, label)                                                       \
    checkpoint_load_bytes(&(point)->head, (point)->copies, 1 ? (value) : (point)->copies,          \
                          sizeof((point)->copies[0]), label)

void checkpoint_save_bytes(struct checkpoint_head *head, void *copies, const void *value,
                           size_t size, uint64_t label);
bool checkpoint_load_bytes(struct checkpoint_head *head, const void *copies, void *value,
                           size_t size, uint64_t label);

static inline bool checkpoint_is_blank(const struct checkpoint_head *head)
{
    return !head->sums[0] && !head->sums[1];
}

/*
 * A tally is a sum over many items, each of which changes with one store. That store goes between
 * tally_begin() and tally_end(), so one of the two sums is right at every moment.
 */
struct tally {
    uint64_t sums[2];
};

static inline void tally_begin(struct tally *tally, uint64_t change)
{
    store_fence();
    tally->sums[0] += change;
    store_fence();
}

static inline void tally_end(struct tally *tally)
{
    store_fence();
    tally->sums[1] = tally->sums[0];
    store_fence();
}

static inline bool tally_allows(const struct tally *tally, uint64_t sum)
{
    return tally->sums[0] == sum || tally->sums[1] == sum;
}

/* Starts it, or ends a change that was cut short. */
static inline void tally_set(struct tally *tally, uint64_t sum)
{
    store_fence();
    for (unsigned i = 0; i < 2; i++)
        if (tally->sums[i] != sum)
            tally->sums[i] = sum;
    store_fence();
}

/* A process's right to use the memory. It lasts until another process claims that. */
struct tenure {
    volatile uint64_t *latest; /* in the shared memory; NULL until it has been claimed */
    uint64_t generation;
};

static inline void tenure_claim(struct tenure *tenure, uint64_t *latest)
{
    *tenure = (struct tenure){latest, ++*latest};
    store_fence();
}

static inline bool tenure_holds(const struct tenure *tenure)
{
    return tenure->latest && *tenure->latest == tenure->generation;
}
