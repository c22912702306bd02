/*
 * The view of the cluster: a survey, its totals, and what in it needs attention. The text, the JSON
 * and the metrics all present this one structure.
 */
#pragma once

#include "common/survey.h"
#include "trader/view/sample.h"

enum cluster_health {
    CLUSTER_HEALTHY,
    CLUSTER_DEGRADED,
    CLUSTER_FAILED,
    CLUSTER_HEALTHS,
};

/* The gravest come first. */
enum concern_kind {
    CONCERN_CLIENT_FAILED,
    CONCERN_LENDER_VANISHED,
    CONCERN_CLIENT_DEGRADED,
    CONCERN_CLIENT_VANISHED,
    CONCERN_TRADER_DOWN,
    /* The rest are advice, and leave the cluster healthy. */
    CONCERN_CLIENT_LOW_ROOM,
    CONCERN_NO_SPARE_ROOM,
    CONCERN_SPLIT_HOST,
    CONCERN_SIMILAR_DOMAINS,
    CONCERN_MIXED_VERSIONS,
    CONCERN_MIXED_KEYS,
    CONCERN_KINDS,
};

enum {
    CONCERN_TEXT_BYTES = 512,
    GROUPS_MAX = 16,
};

struct concern {
    enum concern_kind kind;
    const char *name; /* of the daemon that it is about, or NULL */
    char text[CONCERN_TEXT_BYTES];
};

/* The daemons that share a version, or a list of keys. */
struct group {
    char label[sizeof(struct fingerprint_text)];
    struct sample daemons;
};

/* The largest comes first. The last is "other" if there would be more. */
struct groups {
    struct group at[GROUPS_MAX];
    size_t count;
};

/* The sizes leave out the vanished, and stop at INT64_MAX. */
struct view_totals {
    unsigned traders_up;
    size_t lenders[MEMBER_STATES], clients[MEMBER_STATES];
    uint64_t advertised_bytes, leased_bytes, stored_bytes;
    uint64_t size_bytes, used_bytes;
};

struct view {
    const struct survey *survey;
    enum cluster_health health;
    struct view_totals totals;
    struct groups versions, keys; /* of the traders, lenders and clients that are running */
    struct concern *concerns;     /* in the order of their kinds */
    size_t concern_count, concern_capacity;
    size_t concerns_of_kind[CONCERN_KINDS];
};

/* `survey` must outlive the view. Returns 0 or -ENOMEM; either way, call view_free(). */
int view_make(const struct survey *survey, struct view *view);
void view_free(struct view *view);

const char *view_health_name(enum cluster_health health);

/* "unknown" for a daemon of the first release. */
const char *release_name(const char *release);
/* "?" for one that no trader knows. */
const char *loan_name(const struct roster_loan *loan);

/* Whether `name` contains `filter`, or matches it if that has wildcards. "" matches all. */
bool filter_passes(const char *filter, const char *name);
