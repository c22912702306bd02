/*
 * The admin command
 *
 *     forecast   takes perhaps "client" and "amount_bytes", as revoke does, and changes nothing.
 *
 * Its result has a list of "clients". Each has a "name" and its "leased_bytes". It has either
 * "moves_bytes", "to_disk_bytes", "loses_copy_bytes" and "stays_bytes", or "unknown" with a reason.
 */
#pragma once

#include "rpsrvd/admin/commands.h"

void forecast_command(struct lender_admin *admin, struct admin_call *call, const json_t *request);

/* Answers the caller, once the forecast is made. Call it after each run of the core. */
void forecast_turn(struct lender_admin *admin);
