/* Runs scenarios as cmocka tests, each over a range of seeds, and names the seed that fails. */
#pragma once

#include "tests/sim/sim.h"

struct scenario {
    const char *name;
    void (*run)(struct sim *sim); /* gets an empty sim, which is freed afterwards */
    unsigned seeds;               /* unless SIM_SEEDS says otherwise */
};

/* clang-format off */
#define SCENARIO(function, seeds) {#function, function, seeds}
/* clang-format on */

/* Returns the program's exit status. */
int scenario_main(const char *group, const struct scenario *scenarios, size_t count);

/* The number in an environment variable. Exits with status 2 if it holds anything else. */
uint64_t scenario_setting(const char *name, uint64_t fallback);

_Noreturn void scenario_fail(void);
