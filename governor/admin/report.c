#include "governor/admin/report.h"

#include "base/units.h"
#include "common/admin/status.h"
#include "common/os/text.h"

#include <math.h>
#include <stdio.h>

static const struct {
    const char *state, *reason;
} offload_states[OFFLOAD_STATES] = {
    [OFFLOAD_OFF] = {"off", NULL},
    [OFFLOAD_WORKING] = {"working", NULL},
    [OFFLOAD_SHORTAGE] = {"paused", "memory is short already"},
    [OFFLOAD_SWAP_UNWELL] = {"paused", "the local client is not healthy, or is low on room"},
    [OFFLOAD_SWAP_FULL] = {"paused", "swap is off, or three quarters full"},
    [OFFLOAD_AT_FLOOR] = {"paused", "all of the group's memory is protected"},
};

/* A cgroup's name may be any bytes, and JSON takes only UTF-8. */
static json_t *text_to_json(const char *text)
{
    json_t *string = json_string(text);
    char plain[PATH_MAX];

    if (string)
        return string;
    snprintf(plain, sizeof(plain), "%s", text);
    text_make_plain(plain);
    return json_string(plain);
}

static json_int_t whole(uint64_t number)
{
    return (json_int_t)min_u64(number, INT64_MAX);
}

static json_t *report_child(const struct child *child)
{
    const struct reading *reading = &child->reading;

    // clang-format off
    return json_pack("{so ss ss* sI sI sI sI sI sI sI sI sI}",
        "name", text_to_json(child->name),
        "state", verdict_name(child->verdict),
        "reason", verdict_reason(child->verdict),
        "weight", whole(reading->weight),
        "resident_bytes", whole(reading->resident_bytes),
        "swapped_bytes", whole(reading->swapped_bytes),
        "floor_bytes", whole(reading->floor_bytes),
        "protected_bytes", whole(child->protected_bytes),
        "refaults", whole(reading->refaults),
        "refault_rate", llround(child->rates.refaults),
        "stalled_ns", whole(reading->stall_ns),
        "stall_percent", llround(100 * child->rates.stall));
    // clang-format on
}

static json_t *report_children(const struct governor *governor)
{
    json_t *list = json_array();

    list_for_each (at, &governor->children)
        json_array_append_new(list, report_child(child_at(at)));
    return list;
}

static const char *state_of(const struct governor *governor)
{
    return governor->is_short ? "short" : "calm";
}

json_t *governor_report(const struct driver *driver)
{
    const struct governor *governor = &driver->governor;

    // clang-format off
    return status_with_process(json_pack("{ss so ss so* sb s{sb sb sb} sI sI sI sI sI s{ss ss* sI} so}",
        "role", "governor",
        "name", text_to_json(group_name(&driver->group)),
        "state", state_of(governor),
        "trouble", driver->trouble.text[0] ? text_to_json(driver->trouble.text) : NULL,
        "dry_run", driver->is_dry_run,
        "policies",
            "protect", governor->config.protect,
            "share", governor->config.share,
            "offload", governor->config.offload,
        "resident_bytes", whole(driver->surroundings.confines.resident_bytes),
        "capacity_bytes", whole(governor->capacity_bytes),
        "protected_bytes", whole(governor->protected_bytes),
        "fence_bytes", whole(governor->fence.bytes),
        "changes", whole(driver->changes),
        "offload",
            "state", offload_states[governor->offload_state].state,
            "reason", offload_states[governor->offload_state].reason,
            "reclaimed_bytes", whole(driver->offloaded_bytes),
        "children", report_children(governor)));
    // clang-format on
}

void governor_summarise(const struct driver *driver, char *line, size_t size)
{
    snprintf(line, size, "%s, %s protected%s", state_of(&driver->governor),
             size_format(driver->governor.protected_bytes).text,
             driver->is_dry_run ? " in a dry run" : "");
}
