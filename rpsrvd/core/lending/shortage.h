/* Taking memory back because the host needs it: it is over MAX, or it is thrashing. */
#pragma once

struct lending;

/* Measures the host, and gives or withdraws notice to match. It may evict silent clients. */
void shortage_check(struct lending *lending);
/* Goes on giving notice, until what is on its way out covers what the host needs. */
void shortage_press(struct lending *lending);
