#include "proto/qos.h"

const char *qos_check(const struct qos *qos)
{
    if (qos->slice_ns == 0)
        return qos->no_spare ? "with no slice and no spare time, it would never be served" : NULL;
    if (qos->period_ns < QOS_PERIOD_MIN || qos->period_ns > QOS_PERIOD_MAX)
        return "the period must be from 1 ms to 1 s";
    if (qos->slice_ns > qos->period_ns)
        return "the slice is longer than the period";
    if (qos->slice_ns < qos->period_ns / 1000)
        return "the slice is under a thousandth of the period";
    return NULL;
}

uint32_t qos_share(const struct qos *qos)
{
    return qos->slice_ns ? (uint32_t)(qos->slice_ns * QOS_WHOLE / qos->period_ns) : 0;
}
