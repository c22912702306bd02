/* Shows how far a revocation is: as a bar on a terminal, and elsewhere as a line now and then. */
#pragma once

#include "base/base.h"

struct meter {
    bool on_terminal;
    bool drawn;            /* the bar is on the cursor's line */
    uint64_t next_line_ns; /* no plain line comes sooner */
    uint64_t shown_bytes;  /* what the last plain line said */
};

/* Whether standard output is a terminal that knows escape sequences. */
bool terminal_is_capable(void);

void meter_init(struct meter *meter);
void meter_show(struct meter *meter, uint64_t done_bytes, uint64_t total_bytes);

/* Takes the bar away, so that something else can be printed. */
void meter_clear(struct meter *meter);
