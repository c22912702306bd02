/* What `rpctl status` and `rpctl top` say of a governor, for rpctl/status/layout.c. */
#pragma once

#include "rpctl/status/layout.h"

extern const struct line governor_layout[];
extern const struct table governor_children;
