/* The lender's status in one line. Unlike lender_report(), it does not allocate. */
#pragma once

#include "rpsrvd/core/lender.h"

void lender_summary(const struct lender *lender, char *line, size_t size);
