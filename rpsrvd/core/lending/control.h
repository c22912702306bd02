/* A client's control connection: its HELLO, and each message after that. */
#pragma once

#include "proto/core.h"

struct lending;

/* Takes the connection, or refuses it. */
void control_hello(struct lending *lending, struct conn *conn, const struct message *hello);
