/* The lender's status in one line. Unlike lender_report(), it does not allocate. */
#pragma once

#include "rpsrvd/lender.h"

void lender_headline(const struct lender *lender, char *line, size_t size);
