/*
 * A set of stretches, by their indexes. It is a bitmap under a summary of the words that are not
 * zero, so walking, merging or clearing one takes time in proportion to what it holds. Zeroed
 * memory is an empty set.
 */
#pragma once

#include "rpclient/core/config.h"

enum {
    NO_STRETCH = STRETCHES_MAX,
    SET_WORD_BITS = 64,
    SET_WORDS = STRETCHES_MAX / SET_WORD_BITS,
};

struct stretch_set {
    uint64_t summary[SET_WORDS / SET_WORD_BITS];
    uint64_t words[SET_WORDS];
};

static inline uint64_t set_bit_of(uint32_t index)
{
    return UINT64_C(1) << index % SET_WORD_BITS;
}

/* The first bit from `first` on that is set, or else `end`, which is a multiple of a word. */
static inline uint32_t set_next_bit(const uint64_t *words, uint32_t first, uint32_t end)
{
    for (; first < end; first += SET_WORD_BITS - first % SET_WORD_BITS) {
        uint64_t rest = words[first / SET_WORD_BITS] >> first % SET_WORD_BITS;

        if (rest)
            return first + (uint32_t)__builtin_ctzll(rest);
    }
    return end;
}

static inline uint32_t set_next_word(const struct stretch_set *set, uint32_t first)
{
    return set_next_bit(set->summary, first, SET_WORDS);
}

static inline bool stretch_set_has(const struct stretch_set *set, uint32_t index)
{
    return set->words[index / SET_WORD_BITS] & set_bit_of(index);
}

static inline void stretch_set_add(struct stretch_set *set, uint32_t index)
{
    uint32_t word = index / SET_WORD_BITS;

    set->words[word] |= set_bit_of(index);
    set->summary[word / SET_WORD_BITS] |= set_bit_of(word);
}

static inline void stretch_set_remove(struct stretch_set *set, uint32_t index)
{
    uint32_t word = index / SET_WORD_BITS;

    set->words[word] &= ~set_bit_of(index);
    if (!set->words[word])
        set->summary[word / SET_WORD_BITS] &= ~set_bit_of(word);
}

static inline void stretch_set_put(struct stretch_set *set, uint32_t index, bool is_member)
{
    (is_member ? stretch_set_add : stretch_set_remove)(set, index);
}

static inline bool stretch_set_is_empty(const struct stretch_set *set)
{
    return set_next_word(set, 0) == SET_WORDS;
}

/* Its first member from `first` on, or NO_STRETCH. */
static inline uint32_t stretch_set_next(const struct stretch_set *set, uint32_t first)
{
    for (uint32_t word = set_next_word(set, first / SET_WORD_BITS); word < SET_WORDS;
         word = set_next_word(set, word + 1)) {
        uint32_t start = word * SET_WORD_BITS, end = start + SET_WORD_BITS;
        uint32_t index = set_next_bit(set->words, first > start ? first : start, end);

        if (index < end)
            return index;
    }
    return NO_STRETCH;
}

static inline void stretch_set_merge(struct stretch_set *set, const struct stretch_set *other)
{
    for (uint32_t i = set_next_word(other, 0); i < SET_WORDS; i = set_next_word(other, i + 1)) {
        set->words[i] |= other->words[i];
        set->summary[i / SET_WORD_BITS] |= set_bit_of(i);
    }
}

static inline void stretch_set_clear(struct stretch_set *set)
{
    for (uint32_t i = set_next_word(set, 0); i < SET_WORDS; i = set_next_word(set, i + 1))
        set->words[i] = 0;
    memset(set->summary, 0, sizeof(set->summary));
}

/* The body may change the set. */
// NOLINTBEGIN(bugprone-macro-parentheses): `index` names a variable
#define for_each_stretch(index, set)                                                               \
    for (uint32_t index = stretch_set_next(set, 0); index != NO_STRETCH;                           \
         index = stretch_set_next(set, index + 1))
// NOLINTEND(bugprone-macro-parentheses)
