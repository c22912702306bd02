/*
 * Clients whose machine was rolled back to a snapshot, or cloned while it ran. Every copy has the
 * same incarnation, leases and session. A copy that learns this draws a new branch, and claims the
 * leases. It gets them if whoever last used them has fallen silent or lost its session, and
 * otherwise starts afresh.
 */
#pragma once

#include "rpsrvd/core/lending/borrower.h"

/*
 * Finds the borrower that a HELLO continues or takes over, or NULL for a new one. Returns false if
 * it is too early to tell.
 */
bool branch_resolve(struct lending *lending, const struct message *hello,
                    struct borrower **borrower);
/* Whether the lender knows another branch of the same incarnation. */
bool branch_has_sibling(const struct borrower *borrower);
/* Ends a session that two copies of the client share, and has them both call again. */
void branch_note_fork(struct page_session *session);
