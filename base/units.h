/* Sizes and times as people read them. Use as `size_format(bytes).text`. */
#pragma once

#include "base/base.h"

struct unit_text {
    char text[24];
};

struct unit_text size_format(uint64_t bytes);   /* "512 B", "64 MiB", "1.5 GiB" */
struct unit_text time_format(uint64_t time_ns); /* "48 us", "2 s", "1.5 h" */
