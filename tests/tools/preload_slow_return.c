/* Stops the process that the file `gate` names, once, as it executes a program. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static __attribute__((constructor)) void stop_at_gate(void)
{
    FILE *gate = fopen("gate", "re");
    char line[32] = "";

    if (!gate)
        return;
    if (fgets(line, sizeof(line), gate) && strtol(line, NULL, 10) == getpid()) {
        unlink("gate");
        raise(SIGSTOP);
    }
    fclose(gate);
}
