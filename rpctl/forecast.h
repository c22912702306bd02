/* Presents a lender's forecast, which rpsrvd/admin/forecast.h describes. */
#pragma once

#include "common/os/problem.h"

#include <jansson.h>

void forecast_print(const json_t *forecast);

/* Returns 0 if a revocation should succeed, or else a negative errno with the reason. */
int forecast_judge(const json_t *forecast, bool keeps_copies, struct problem *problem);
