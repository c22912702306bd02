/* Puts one request to the daemon that --control names, or else to those found on this host. */
#pragma once

#include "common/admin/caller.h"

enum {
    ANSWER_TIMEOUT_MS = 3000,     /* for what a daemon can answer at once */
    HANDOVER_TIMEOUT_MS = 900000, /* well beyond the sum of a client's own limits */
};

/* Returns 0, or an error as admin_ask() does. */
typedef int daemon_visitor(const char *path, void *user, struct problem *problem);

/*
 * Prints a message for each daemon whose visit fails, or if there is none. `control_path` may be
 * NULL. Returns the exit status.
 */
int daemons_visit(const char *control_path, daemon_visitor *visit, void *user);

/* Visits each with `request`, and appends the result to the array `results`. */
int daemons_ask(const char *control_path, const json_t *request, json_t *results);

/* Like admin_ask(), but a question with no path goes to the only `program` of this host. */
int daemons_ask_one(const char *program, const struct admin_question *question, json_t **result,
                    struct problem *problem);

/* A count, size or time in a daemon's reply; 0 if it is missing, or `reply` is NULL. */
uint64_t reply_number(const json_t *reply, const char *key);
