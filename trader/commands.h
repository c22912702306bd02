/* rptrader's subcommands. Each takes the arguments from its own name on, and returns the status. */
#pragma once

int serve_main(int argc, char *const *argv);
int status_main(int argc, char *const *argv);
