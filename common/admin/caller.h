/* The caller's end of the admin socket, which common/admin/admin.h describes. It blocks. */
#pragma once

#include "common/admin/admin.h"

struct admin_question {
    const char *path;
    const json_t *request;
    unsigned timeout_ms; /* for the daemon to send anything more; progress counts */
    void (*progress)(const json_t *progress, void *user); /* may be NULL */
    void *user;
};

/*
 * Returns 0 with a new reference in `result`, or a negative errno: -ENOENT or -ECONNREFUSED if no
 * daemon is there, -ETIMEDOUT if it is silent, -EREMOTEIO if it answered with an error.
 */
int admin_ask(const struct admin_question *question, json_t **result, struct problem *problem);
