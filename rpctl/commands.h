/*
 * rpctl's commands. Each reads its own options from argv[1] onwards, where the command's name has
 * been taken out, and returns the exit status.
 */
#pragma once

#include <jansson.h>

int command_advise(int argc, char **argv);
int command_cache(int argc, char **argv);
int command_doctor(int argc, char **argv);
int command_key(int argc, char **argv);
int command_keygen(int argc, char **argv);
int command_metrics(int argc, char **argv);
int command_qos(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_resume(int argc, char **argv);
int command_revoke(int argc, char **argv);
int command_status(int argc, char **argv);
int command_top(int argc, char **argv);
int command_trace(int argc, char **argv);
int command_upgrade(int argc, char **argv);

/* Prints what the result of a reload or an upgrade says was not applied. */
void reload_print_leftovers(const json_t *result);

/* Not for users: rpclient starts it, under the name that common/os/watchdog.h gives. */
int command_watchdog(int argc, char **argv);
