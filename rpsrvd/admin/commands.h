/*
 * What rpsrvd answers on its admin socket:
 *
 *     status
 *     revoke   takes "timeout_ns", and perhaps "client", "amount_bytes", and "force" or
 *              "keep_copies". Its progress and its result are a struct revoke_progress, perhaps
 *              with a "warning"; bytes left in the result mean that the time ran out. The order
 *              ends when its caller leaves.
 *     forecast see rpsrvd/admin/forecast.h
 *     resume
 *     reload   see common/reload.h
 */
#pragma once

#include "common/reload.h"
#include "rpsrvd/admin/pause.h"
#include "rpsrvd/core/lender.h"

#define NO_SUCH_CLIENT "this lender has no client named '%.80s'; 'rpctl status' lists them"

/* The `user` of lender_commands[]. It must outlive the admin socket. */
struct lender_admin {
    struct lender *lender;
    const struct daemon *daemon;
    struct event_base *base;
    struct pause_file *pause; /* these two may be NULL */
    struct reload *reload;
    unsigned revocations;             /* callers who wait for their answer */
    struct admin_call *forecast_call; /* or NULL */
};

extern const struct admin_command lender_commands[];
