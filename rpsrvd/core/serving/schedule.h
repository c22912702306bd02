/*
 * Whose replies go next. A share is idle, runnable, or waiting for its next period. Guarantees are
 * served earliest deadline first while their slices last. What time is left goes to whoever has had
 * the least of it. Each is charged for the time that its datagrams take, coming and going.
 */
#pragma once

#include "proto/qos.h"
#include "proto/responder.h"

struct serving;

struct schedule {
    struct list runnable; /* the shares that are owed replies */
    unsigned shares;
    uint64_t served_at_ns;
    uint32_t guaranteed;     /* of QOS_WHOLE */
    uint64_t spare_floor_ns; /* the `spare_ns` that was last served */
    bool busy;               /* the last run left replies that it could have sent */
};

/* A claim on the lender's time. */
struct share {
    struct list link;
    struct schedule *schedule;
    struct qos qos;
    uint64_t period_end_ns, used_ns; /* of the present slice */
    uint64_t spare_ns;               /* orders those who share spare time */
    uint64_t served_ns;
    struct responder responder;
};

void share_init(struct share *share, struct serving *serving, const struct responder_ops *ops);
void share_destroy(struct share *share);
/* Takes a valid `qos`. Returns false, and changes nothing, if it would over-commit the lender. */
bool share_set_qos(struct share *share, const struct qos *qos);
bool share_receive(struct share *share, const struct path *path, const uint8_t *bytes, size_t size);
uint64_t schedule_run(struct serving *serving);
