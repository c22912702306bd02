/* Whether the cluster has the room to lose its largest lender. */
#pragma once

#include "trader/view/view.h"

/* Notes a concern of that kind if it has not. Returns 0 or -ENOMEM. */
int spare_note_room(struct view *view, enum concern_kind kind);
