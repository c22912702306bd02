/*
 * Takes our device out of use before we stop serving it. All of this waits on the device, so none
 * of it is for the serving thread.
 */
#pragma once

#include "common/os/problem.h"
#include "rpclient/nbd/server.h"

/*
 * Turns off all swap on /dev/nbd`index`, and makes sure that nothing has it mounted or stacked
 * on. Returns a descriptor that keeps it so until closed, or -errno if it is still in use.
 */
int swapoff_device(unsigned index, struct problem *problem);

/* The same for the devices that `peers` attached to our socket. Returns 0 or -errno. */
int swapoff_peers(const struct nbd_peers *peers, struct problem *problem);

/*
 * The caller of swapoff() is the OOM killer's first choice, whatever its score, and takes along
 * all that share its memory. So the program runs itself afresh to make that call. main() must
 * call this first: in such a run, it does not return.
 */
void swapoff_if_asked(int argc, char **argv);
