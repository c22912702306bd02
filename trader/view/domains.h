/* Domains that are probably slips. Each function notes concerns, and returns 0 or -ENOMEM. */
#pragma once

#include "trader/view/view.h"

int domains_note_similar(struct view *view, enum concern_kind kind);
/* Hosts whose daemons are in different domains. */
int domains_note_split_hosts(struct view *view, enum concern_kind kind);
