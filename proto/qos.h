/* What a client asks of a lender's time. The default, all zeros, is spare time only. */
#pragma once

#include "base/base.h"

#define QOS_PERIOD_MIN     MILLISECOND
#define QOS_PERIOD_MAX     SECOND
#define QOS_PERIOD_DEFAULT (10 * MILLISECOND)

enum {
    QOS_WHOLE = 1000000, /* all of a lender's time */
};

struct qos {
    uint64_t slice_ns, period_ns; /* guaranteed: this much service in every period */
    bool no_spare;                /* takes nothing beyond that */
};

/* Returns NULL, or what is wrong with it. */
const char *qos_check(const struct qos *qos);

/* The guarantee of a valid `qos`, as a part of QOS_WHOLE. */
uint32_t qos_share(const struct qos *qos);
