#include "rpctl/status/governor.h"

const struct line governor_layout[] = {
    {"state", {"{state}", "{?dry_run}dry run"}},
    {"trouble", {"{trouble}"}},
    {"policies",
     {"{?policies.protect}protect", "{?policies.share}share", "{?policies.offload}offload"}},
    {"process", {"{pid}", "version {version}"}},
    {"memory",
     {"{=resident_bytes} of {=capacity_bytes}", "{protected_bytes} protected",
      "fenced at {fence_bytes}", "{changes} change[s]"}},
    {"offload",
     {"{?policies.offload}{offload.state}", "{offload.reason}",
      "{offload.reclaimed_bytes} reclaimed"}},
    {0},
};

const struct table governor_children = {
    .columns = {{"CHILD", {"{name}"}},
                {"STATE", {"{state}"}},
                {"RESIDENT", {"{=resident_bytes}"}},
                {"SWAPPED", {"{=swapped_bytes}"}},
                {"FAULTS", {"{=refault_rate}/s"}},
                {"PROTECTED", {"{protected_bytes}"}}},
    .note = {"reason", {"{reason}"}},
};
