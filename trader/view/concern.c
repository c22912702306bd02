#include "trader/view/concern.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

const char *concern_name(enum concern_kind kind)
{
    static const char *const names[CONCERN_KINDS] = {
        [CONCERN_CLIENT_FAILED] = "client_failed",
        [CONCERN_LENDER_VANISHED] = "lender_vanished",
        [CONCERN_CLIENT_DEGRADED] = "client_degraded",
        [CONCERN_CLIENT_VANISHED] = "client_vanished",
        [CONCERN_TRADER_DOWN] = "trader_down",
        [CONCERN_CLIENT_LOW_ROOM] = "client_low_room",
        [CONCERN_NO_SPARE_ROOM] = "no_spare_room",
        [CONCERN_SPLIT_HOST] = "split_host",
        [CONCERN_SIMILAR_DOMAINS] = "similar_domains",
        [CONCERN_MIXED_VERSIONS] = "mixed_versions",
        [CONCERN_MIXED_KEYS] = "mixed_keys",
    };

    return names[kind];
}

enum cluster_health concern_health(enum concern_kind kind)
{
    if (kind == CONCERN_CLIENT_FAILED)
        return CLUSTER_FAILED;
    return kind <= CONCERN_TRADER_DOWN ? CLUSTER_DEGRADED : CLUSTER_HEALTHY;
}

int concern_note(struct view *view, enum concern_kind kind, const char *name, const char *format,
                 ...)
{
    va_list args;

    if (view->concern_count == view->concern_capacity) {
        size_t capacity = 2 * view->concern_capacity + 1;
        struct concern *grown = reallocarray(view->concerns, capacity, sizeof(*grown));

        if (!grown)
            return -ENOMEM;
        view->concerns = grown;
        view->concern_capacity = capacity;
    }

    struct concern *concern = &view->concerns[view->concern_count++];

    concern->kind = kind;
    concern->name = name;
    va_start(args, format);
    vsnprintf(concern->text, sizeof(concern->text), format, args);
    va_end(args);
    view->concerns_of_kind[kind]++;
    if (concern_health(kind) > view->health)
        view->health = concern_health(kind);
    return 0;
}
