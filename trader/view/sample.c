#include "trader/view/sample.h"

#include <stdio.h>

void sample_add(struct sample *sample, const char *name)
{
    if (sample->count < SAMPLE_NAMES)
        sample->names[sample->count] = name;
    sample->count++;
}

struct sample_text sample_format(const struct sample *sample)
{
    struct sample_text out = {""};
    size_t length = 0, named = min_u64(sample->count, SAMPLE_NAMES);

    for (size_t i = 0; i < named; i++)
        length += (size_t)snprintf(out.text + length, sizeof(out.text) - length, "%s%.*s",
                                   i ? ", " : "", NAME_BYTES - 1, sample->names[i]);
    if (sample->count > named)
        snprintf(out.text + length, sizeof(out.text) - length, " and %zu more",
                 sample->count - named);
    return out;
}
