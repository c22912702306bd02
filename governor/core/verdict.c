#include "governor/core/verdict.h"

#include <stddef.h>

static const struct {
    const char *name, *reason;
} words[VERDICTS] = {
    [VERDICT_CONTENT] = {"content", NULL},
    [VERDICT_FAULTING] = {"faulting", "it faults, but no policy that is on would help"},
    [VERDICT_AT_OWN_LIMIT] = {"limited",
                              "a limit of its own confines it, so more room would not help"},
    [VERDICT_SHIELDED] = {"shielded", "it thrashed beside others, and this is its turn"},
    [VERDICT_WAITING] = {"waiting", "it thrashes, and its turn is yet to come"},
    [VERDICT_HELD_BACK] = {"held", "it thrashes, so it has the least CPU weight until its turn"},
    [VERDICT_TOO_LARGE] = {"oversized", "it thrashed even with all that there is to give"},
    [VERDICT_FAVOURED] = {"favoured", "by weight, memory does the most good here"},
    [VERDICT_OUTWEIGHED] = {"outweighed", "by weight, memory does more good elsewhere"},
    [VERDICT_GAINS_NOTHING] = {"unhelped", "it would gain little from all that it could get"},
    [VERDICT_OFFLOADED] = {"offloading", "it hardly waits for memory, so some may be cold"},
    [VERDICT_PRESSED] = {"resting", "it has waited for memory for longer than offload allows"},
    [VERDICT_AT_FLOOR] = {"bare", "all that it has left is protected or cannot be reclaimed"},
};

const char *verdict_name(enum verdict verdict)
{
    return words[verdict].name;
}

const char *verdict_reason(enum verdict verdict)
{
    return words[verdict].reason;
}
