/* Any number of daemons in a few words: how many, and the names of the first. */
#pragma once

#include "proto/control.h"

enum {
    SAMPLE_NAMES = 4,
};

struct sample {
    size_t count;
    const char *names[SAMPLE_NAMES]; /* borrowed */
};

struct sample_text {
    char text[SAMPLE_NAMES * (NAME_BYTES + 2) + 32];
};

void sample_add(struct sample *sample, const char *name);

/* "ash, birch, cedar, elm and 3 more" */
struct sample_text sample_format(const struct sample *sample);
