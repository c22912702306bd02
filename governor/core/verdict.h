/* Why a child is treated as it is, and the words for that. */
#pragma once

enum verdict {
    VERDICT_CONTENT,
    VERDICT_FAULTING,
    VERDICT_AT_OWN_LIMIT,
    VERDICT_SHIELDED,
    VERDICT_WAITING,
    VERDICT_HELD_BACK,
    VERDICT_TOO_LARGE,
    VERDICT_FAVOURED,
    VERDICT_OUTWEIGHED,
    VERDICT_GAINS_NOTHING,
    VERDICT_OFFLOADED,
    VERDICT_PRESSED,
    VERDICT_AT_FLOOR,
    VERDICTS,
};

const char *verdict_name(enum verdict verdict);

/* NULL if there is nothing to explain. */
const char *verdict_reason(enum verdict verdict);
