#include "base/checkpoint.h"

#include <string.h>
#include <xxhash.h>
#ifdef __x86_64__
/* Where the library can, it then chooses the widest instructions that the CPU has. */
#if __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif
#endif

uint64_t checksum(const void *bytes, size_t size, uint64_t label)
{
    /* As a seed, the label would cost a long input a new secret. */
    uint64_t sum = XXH3_64bits(bytes, size) + label * UINT64_C(0x9e3779b97f4a7c15);

    return sum ? sum : 1;
}

/* In between, both copies are whole, and either may count: the save has not returned. */
void checkpoint_save_bytes(struct checkpoint_head *head, void *copies, const void *value,
                           size_t size, uint64_t label)
{
    unsigned spare = head->sums[0] != 0;
    uint8_t *copy = memcpy((uint8_t *)copies + spare * size, value, size);
    uint64_t sum = checksum(copy, size, label);

    store_fence();
    head->sums[spare] = sum;
    store_fence();
    head->sums[!spare] = 0;
    store_fence();
}

bool checkpoint_load_bytes(struct checkpoint_head *head, const void *copies, void *value,
                           size_t size, uint64_t label)
{
    unsigned at = head->sums[0] == 0;
    const uint8_t *copy = (const uint8_t *)copies + at * size;

    if (head->sums[at] != checksum(copy, size, label))
        return false;
    memcpy(value, copy, size);
    /* The next save must find a spare copy, and the next load the same value. */
    if (head->sums[!at])
        head->sums[!at] = 0;
    store_fence();
    return true;
}
