/* Puts one request to the daemon that --control names, or else to every daemon of this host. */
#pragma once

#include <jansson.h>

/*
 * Appends each result to the array `results`, and prints a message for each daemon that fails, or
 * if there is none. `control_path` may be NULL. Returns the exit status.
 */
int daemons_ask(const char *control_path, const json_t *request, json_t *results);
