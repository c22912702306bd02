#include "common/admin/status.h"

#include <unistd.h>

json_t *status_with_process(json_t *report)
{
    json_object_set_new(report, "version", json_string(RPSWAP_VERSION));
    json_object_set_new(report, "pid", json_integer(getpid()));
    return report;
}

json_t *status_traders(const struct uplinks *uplinks)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < uplinks->count; i++) {
        const struct uplink *link = &uplinks->at[i];

        json_array_append_new(list, json_pack("{ss ss sb ss*}", "address",
                                              addr_format(&link->addr).text, "state",
                                              link->open ? "up" : "down", "up", link->open, "error",
                                              link->error ? conn_error_text(link->error) : NULL));
    }
    return list;
}
